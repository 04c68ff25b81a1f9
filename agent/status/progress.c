/* Adds up the progress inside each job's tasks, and estimates the time left from it. */
#include "agent/status/internal.h"

#include "common/base/clock.h"

#include <math.h>

/* Adding up reads every status that has progress, and may take this share of the time. */
enum { REST_PER_MS = 50 };

/* Units beyond the first few still count in the job's progress, but get no sum of their own. */
static struct unit_tally *tally_of(struct work *work, const char *unit)
{
    for (struct unit_tally *tally = work->units; tally < work->units + PROGRESS_MAX_UNITS;
         tally++) {
        if (!*tally->unit)
            memcpy(tally->unit, unit, strlen(unit) + 1);
        if (strcmp(tally->unit, unit) == 0)
            return tally;
    }
    return NULL;
}

static void count(struct work *work, const struct progress *progress, enum task_state state,
                  int sign)
{
    if (!progress)
        return;
    bool may_run = state != TASK_DONE && state != TASK_FAILED;
    int64_t total = progress->total > progress->done ? progress->total : progress->done;
    if (state != TASK_DONE) {
        work->parts += sign * progress_parts(progress);
        work->sized += progress->total ? sign : 0;
    }
    work->parts_of_the_left += may_run ? sign * progress_parts(progress) : 0;
    struct unit_tally *tally = tally_of(work, progress->unit);
    if (!tally)
        return;
    tally->tasks += sign;
    tally->done += sign * (double)progress->done;
    tally->total += sign * (double)total;
    tally->left += may_run ? sign * (double)(total - progress->done) : 0;
}

static void count_stored(const struct reporter_parts *parts, const char *job, struct work *work)
{
    const struct sched_job *tasks = sched_find_job(parts->sched, job);
    const struct map *statuses = results_of_job(parts->results, job);
    const struct map *done = results_done_progress(parts->results, job);
    *work = (struct work){0};
    for (uint32_t i = 0; statuses && i < statuses->count; i++) {
        const struct status *status = map_value(statuses, i);
        if (!status->progress)
            continue;
        struct task_view view = sched_task(parts->sched, tasks, map_key(statuses, i));
        if (view.in_job)
            count(work, status->progress, view.state, 1);
    }
    for (uint32_t i = 0; done && i < done->count; i++) {
        struct task_view view = sched_task(parts->sched, tasks, map_key(done, i));
        if (view.in_job && view.state == TASK_DONE)
            count(work, map_value(done, i), TASK_DONE, 1);
    }
}

static void refresh_job(struct reporter *reporter, const struct report_job *job)
{
    struct stored_work *stored = &recent_of(reporter, job->name)->stored;
    uint64_t changes = results_changes(reporter->parts.results);
    if (stored->is_fresh && stored->changes == changes &&
        stored->done_tasks == job->counts[COUNT_DONE])
        return;
    count_stored(&reporter->parts, job->name, &stored->work);
    stored->is_fresh = true;
    stored->changes = changes;
    stored->done_tasks = job->counts[COUNT_DONE];
}

static void refresh_stored(struct reporter *reporter, const struct report *report)
{
    int64_t started = clock_now_ms();
    if (started < reporter->recount_at_ms)
        return;
    for (size_t i = 0; i < report->jobs.count; i++)
        refresh_job(reporter, &report->jobs.items[i]);
    int64_t spent_ms = clock_now_ms() - started;
    reporter->recount_at_ms = spent_ms < 5 ? 0 : started + REST_PER_MS * spent_ms;
}

/* What a running task has said stands in place of what is stored for it. */
static void count_running(const struct reporter_parts *parts, const struct task *task,
                          struct work *work, struct report_job *job)
{
    const struct progress *progress = task_progress(task);
    if (!progress)
        return;
    const struct status *stored = results_get(parts->results, job->name, task_node(task));
    if (stored && sched_task(parts->sched, task_run(task)->job, task_node(task)).in_job)
        count(work, stored->progress, TASK_RUNNING, -1);
    count(work, progress, TASK_RUNNING, 1);
    for (size_t i = 0; i < job->longest.count; i++) {
        struct report_task *longest = &job->longest.items[i];
        if (strcmp(longest->node, task_node(task)) == 0) {
            longest->done = progress->done;
            longest->total = progress->total;
            replace_string(&longest->unit, progress->unit);
        }
    }
}

static int64_t within(double value, int64_t most)
{
    return (int64_t)fmin(fmax(value, 0), (double)most);
}

/* Tasks may differ much in size, so the ETA is the longest that their count or any unit gives. */
static void describe(const struct recent *recent, const struct work *work, struct report_job *job)
{
    struct report_progress *progress = &job->progress;
    int64_t unfinished = counts_total(job->counts) - job->counts[COUNT_DONE];
    int64_t left = counts_left(job->counts);
    progress->parts = within((double)work->parts, unfinished * (PARTS_PER_TASK - 1));
    progress->sized = within((double)work->sized, unfinished);
    double parts = (double)within((double)work->parts_of_the_left, left * (PARTS_PER_TASK - 1));
    double eta = job->rate > 0 ? ((double)left - parts / PARTS_PER_TASK) / job->rate : 0;
    for (const struct unit_tally *tally = work->units; tally < work->units + PROGRESS_MAX_UNITS;
         tally++) {
        if (tally->tasks <= 0)
            continue;
        const struct pace *pace = map_get(&recent->unit_paces, tally->unit);
        double rate =
            pace && left ? pace_rate(pace, !job->counts[COUNT_RUNNING], clock_now_ms()) : 0;
        ARRAY_PUSH(progress->units,
                   (struct report_unit){xstrdup(tally->unit),
                                        within(tally->done, PROGRESS_MAX_AMOUNT),
                                        within(tally->total, PROGRESS_MAX_AMOUNT), rate});
        progress->eta_sec = eta = fmax(eta, rate > 0 ? tally->left / rate : 0);
    }
}

void progress_describe(struct reporter *reporter, struct report *report)
{
    const struct reporter_parts *parts = &reporter->parts;
    struct work *works = xcalloc(report->jobs.count, sizeof *works);
    refresh_stored(reporter, report);
    for (size_t i = 0; i < report->jobs.count; i++)
        works[i] = recent_of(reporter, report->jobs.items[i].name)->stored.work;
    TASKS_EACH (task, parts->tasks) {
        uint32_t index = map_find(&catalog_config(parts->catalog)->jobs_by_name, task_job(task));
        if (index != MAP_NONE)
            count_running(parts, task, &works[index], &report->jobs.items[index]);
    }
    for (size_t i = 0; i < report->jobs.count; i++)
        describe(recent_of(reporter, report->jobs.items[i].name), &works[i],
                 &report->jobs.items[i]);
    free(works);
}
