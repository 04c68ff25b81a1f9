/* The bookkeeping of periods and tracks that schedules and time nodes share. */
#include "agent/results/internal.h"

#include "agent/sched/explain.h"
#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/base/text.h"

#include <inttypes.h>

enum {
    MOST_PERIODS = 400,
    CAUSE_BYTES = 400,
    /* A node that is away for less than this keeps its last success. */
    FORGET_AFTER_SEC = 30 * 86400,
};

struct recurring *recurring_of(const struct results *results, const char *job)
{
    return map_get(&results->recurring, job);
}

struct recurring *recurring_load(struct results *results, const struct job *job)
{
    struct recurring *recurring = map_slot(&results->recurring, job->spec.name, sizeof *recurring);
    if (!recurring->name) {
        *recurring = (struct recurring){.results = results, .name = xstrdup(job->spec.name)};
        timeline_read(results->store->reader, recurring->name, &recurring->timeline);
        recurring->is_new = !recurring->timeline.accounted_until;
    }
    recurring->is_scheduled = job->schedule.kind != SCHEDULE_NONE;
    return recurring;
}

void recurring_free(void *context)
{
    struct recurring *recurring = context;
    if (!recurring)
        return;
    timeline_free(&recurring->timeline);
    free(recurring->name);
    free(recurring);
}

struct sched_job *recurring_tasks(const struct recurring *recurring)
{
    return sched_find_job(recurring->results->parts.sched, recurring->name);
}

struct track *recurring_track(struct recurring *recurring, const char *node)
{
    return map_slot(&recurring->timeline.tracks, node, sizeof(struct track));
}

void recurring_save_track(struct recurring *recurring, const char *node)
{
    track_save(recurring->results->store, recurring->name, node,
               map_get(&recurring->timeline.tracks, node));
    recurring->results->ledger.changes++;
    recurring->changes++;
}

void recurring_recount(struct recurring *recurring)
{
    struct map *tracks = &recurring->timeline.tracks;
    recurring->missed_count = 0;
    recurring->changes++;
    for (uint32_t i = tracks->count; i-- > 0;) {
        const struct track *track = map_value(tracks, i);
        recurring->missed_count += track->present && track->missed_since;
        if (!track->present && !track->result_period && !track->success_time && !track->serial)
            track_free(map_remove(tracks, map_key(tracks, i)));
    }
}

struct period *recurring_newest(const struct recurring *recurring)
{
    size_t count = recurring->timeline.periods.count;
    return count ? &recurring->timeline.periods.items[count - 1] : NULL;
}

struct period *recurring_find(const struct recurring *recurring, int64_t time)
{
    for (size_t i = recurring->timeline.periods.count; i-- > 0;)
        if (recurring->timeline.periods.items[i].time == time)
            return &recurring->timeline.periods.items[i];
    return NULL;
}

struct period *recurring_add(struct recurring *recurring, int64_t time, int64_t opened_at)
{
    struct timeline *timeline = &recurring->timeline;
    const struct period *newest = recurring_newest(recurring);
    struct period period = {
        .serial = newest ? newest->serial + 1 : 1, .time = time, .opened_at = opened_at};
    struct period *oldest = timeline->periods.items;
    if (oldest && timeline->periods.count >= MOST_PERIODS) {
        period_remove(recurring->results->store, recurring->name, oldest);
        free(oldest->cause);
        memmove(oldest, oldest + 1, --timeline->periods.count * sizeof *oldest);
    }
    ARRAY_PUSH(timeline->periods, period);
    recurring->changes++;
    return recurring_newest(recurring);
}

enum mark track_mark(const struct track *track, const struct period *period)
{
    int64_t age = track->serial - period->serial;
    if (age < 0 || age >= TRACK_PERIODS)
        return MARK_NONE;
    return track->done_bits >> age & 1     ? MARK_DONE
           : track->missed_bits >> age & 1 ? MARK_MISSED
                                           : MARK_NONE;
}

void track_set_mark(struct track *track, const struct period *period, enum mark mark)
{
    int64_t ahead = period->serial - track->serial;
    if (ahead > 0) {
        track->done_bits = ahead < TRACK_PERIODS ? track->done_bits << ahead : 0;
        track->missed_bits = ahead < TRACK_PERIODS ? track->missed_bits << ahead : 0;
        track->serial = period->serial;
    }
    int64_t age = track->serial - period->serial;
    uint64_t bit = age < TRACK_PERIODS ? UINT64_C(1) << age : 0;
    track->done_bits = mark == MARK_DONE ? track->done_bits | bit : track->done_bits & ~bit;
    track->missed_bits = mark == MARK_MISSED ? track->missed_bits | bit : track->missed_bits & ~bit;
}

static void set_cause(char **slot, const char *cause)
{
    free(*slot);
    *slot = xstrndup(cause, utf8_valid_length(cause, strnlen(cause, CAUSE_BYTES)));
}

static void announce(const struct recurring *recurring, struct period *period, const char *node,
                     const char *cause)
{
    const struct period_events *events = &recurring->results->parts.events;
    if (!period->cause)
        set_cause(&period->cause, cause);
    events->missed(events->context, recurring->name, node, cause);
}

void recurring_miss(struct recurring *recurring, struct period *period, const char *node,
                    const char *cause, bool is_running)
{
    struct track *track = recurring_track(recurring, node);
    track_set_mark(track, period, MARK_MISSED);
    period->missed++;
    if (!is_running)
        announce(recurring, period, node, cause);
    /* A time node may expire after a later one has succeeded. */
    if (!recurring->is_scheduled && track->success_period > period->time)
        return;
    if (!is_running || !track->missed_since)
        set_cause(&track->cause, is_running ? "it was still running when the agent ended" : cause);
    recurring->missed_count += track->present && !track->missed_since;
    /* An earlier period for which it is still running may yet be done; this one will not. */
    if (!track->missed_since ||
        (!is_running && !periods_is_missed(recurring->results, recurring->name, node)))
        track->missed_since = period->time;
}

void recurring_succeed(struct recurring *recurring, const char *node, int64_t time, int64_t at)
{
    struct track *track = recurring_track(recurring, node);
    struct period *period = recurring_find(recurring, time);
    if (period && !period->is_open && track_mark(track, period) != MARK_DONE) {
        period->missed -= track_mark(track, period) == MARK_MISSED;
        period->done++;
        period_save(recurring->results->store, recurring->name, period);
    }
    if (period)
        track_set_mark(track, period, MARK_DONE);
    recurring->missed_count -= track->present && track->missed_since;
    track->missed_since = 0;
    replace_string(&track->cause, NULL);
    track->success_time = at;
    if (recurring->is_scheduled || time > track->success_period)
        track->success_period = time;
    recurring_save_track(recurring, node);
}

static const char *describe_status(const struct status *status)
{
    return status->message                 ? status->message
           : status->bits & BIT_INCOMPLETE ? "it had more to do when its period closed"
                                           : "it failed, with no message";
}

void recurring_fail(struct recurring *recurring, const char *node, int64_t time,
                    const struct status *status)
{
    struct track *track = recurring_track(recurring, node);
    struct period *period = recurring_find(recurring, time);
    if (period && !period->is_open && track_mark(track, period) == MARK_MISSED) {
        if (track->missed_since)
            set_cause(&track->cause, describe_status(status));
        announce(recurring, period, node, describe_status(status));
        period_save(recurring->results->store, recurring->name, period);
    }
    recurring_save_track(recurring, node);
}

static void forget_absent_nodes(struct recurring *recurring)
{
    struct results *results = recurring->results;
    struct map *tracks = &recurring->timeline.tracks;
    const struct period *newest = must(recurring_newest(recurring));
    /* Counting periods too keeps a clock that is far ahead from forgetting them. */
    int64_t cutoff = newest->opened_at - FORGET_AFTER_SEC;
    for (uint32_t i = tracks->count; i-- > 0;) {
        const struct track *track = map_value(tracks, i);
        if (track->present || track->success_time > cutoff || track->result_period > cutoff ||
            track->missed_since > cutoff || newest->serial - track->serial < 3 ||
            tree_find_anywhere(catalog_tree(results->parts.catalog), map_key(tracks, i)) != NO_NODE)
            continue;
        char *node = xstrdup(map_key(tracks, i));
        track_free(map_remove(tracks, node));
        recurring_save_track(recurring, node);
        if (recurring->is_scheduled) {
            sched_set_state(results->parts.sched, recurring_tasks(recurring), node, TASK_WAITING,
                            0);
            statuses_remove(results->store, recurring->name, node, &(struct strings){0});
        }
        free(node);
    }
}

void recurring_conclude(struct recurring *recurring, struct period *period)
{
    struct results *results = recurring->results;
    const struct job *job =
        config_find_job(catalog_config(results->parts.catalog), recurring->name);
    const char *parent;
    period->is_open = false;
    period->is_partial = sched_counts(recurring_tasks(recurring))->unlisted ||
                         results_vanished(results, job, &parent);
    if (period->is_partial && !period->cause)
        announce(recurring, period, catalog_config(results->parts.catalog)->daemon.name,
                 "some of the job's nodes could not be listed, or had vanished");
    if (period->cause)
        log_warning("job \"%s\" missed its period of %.19sZ, with %" PRId64 " of %" PRId64
                    " tasks done: %s",
                    recurring->name, clock_format(period->time * 1000).text, period->done,
                    period->done + period->missed, period->cause);
    period_save(results->store, recurring->name, period);
    recurring->changes++;
    if (!period->is_partial)
        forget_absent_nodes(recurring);
}

static char *explain_obstacle(const struct recurring *recurring, const struct job *job,
                              uint32_t node)
{
    struct obstacle obstacle =
        sched_obstacle(recurring->results->parts.sched, recurring_tasks(recurring), node);
    if (obstacle.kind == OBSTACLE_DEPENDENCY)
        return xformat("it was waiting for the job \"%s\"", obstacle.job);
    if (obstacle.kind == OBSTACLE_INFEASIBLE)
        return xformat("it needs more of \"%s\" than the limit",
                       job->config->resources.items[obstacle.resource]->spec.name);
    return NULL;
}

char *recurring_explain(const struct recurring *recurring, const char *node, const char *delay)
{
    const struct results *results = recurring->results;
    const struct job *job =
        config_find_job(catalog_config(results->parts.catalog), recurring->name);
    const struct status *status = results_get(results, recurring->name, node);
    const char *fault = job->errors.count ? job->errors.items[0] : job_filter_failure(job);
    if (status && status->bits & (BIT_ERROR | BIT_FAILED))
        return xstrdup(describe_status(status));
    if (fault)
        return xformat("the job was invalid: %s", fault);
    uint32_t index = tree_find(catalog_tree(results->parts.catalog), job->spec.level, node);
    char *obstacle = index == NO_NODE ? NULL : explain_obstacle(recurring, job, index);
    if (obstacle && (!delay || recurring->has_looked))
        return obstacle;
    free(obstacle);
    return xstrdup(delay ? delay
                   : status
                       ? describe_status(status)
                       : "its turn never came, since other tasks had the resources that it needs");
}

static const struct recurring *in_use(const struct results *results, const char *job)
{
    const struct recurring *recurring = recurring_of(results, job);
    return recurring && (recurring->is_scheduled || recurring->timeline.tracks.count) ? recurring
                                                                                      : NULL;
}

const struct timeline *periods_timeline(const struct results *results, const char *job)
{
    const struct recurring *recurring = in_use(results, job);
    return recurring ? &recurring->timeline : NULL;
}

uint64_t periods_changes(const struct results *results, const char *job)
{
    const struct recurring *recurring = in_use(results, job);
    return recurring ? recurring->changes : 0;
}

/* Fills a map with the tracks whose tasks are running for that time, or with 0 for the first time
 * that they have missed. */
static void find_running(const struct recurring *recurring, int64_t time, struct map *found)
{
    const struct sched_job *tasks = recurring_tasks(recurring);
    for (const struct run *run = sched_first_run(recurring->results->parts.sched); run;
         run = run_next(run)) {
        if (run->job != tasks || !run->period || recurring->track_level >= run->path.count)
            continue;
        const char *node = run->path.items[recurring->track_level];
        struct track *track = map_get(&recurring->timeline.tracks, node);
        if (track && run->period == (time ? time : track->missed_since))
            map_put(found, node, track);
    }
}

int64_t periods_missed_count(const struct results *results, const char *job)
{
    const struct recurring *recurring = in_use(results, job);
    int64_t count = recurring ? recurring->missed_count : 0;
    struct map running = {0};
    if (count)
        find_running(recurring, 0, &running);
    for (uint32_t i = 0; i < running.count; i++)
        count -= ((const struct track *)map_value(&running, i))->present;
    map_free(&running, NULL);
    return count;
}

bool periods_is_missed(const struct results *results, const char *job, const char *node)
{
    const struct recurring *recurring = in_use(results, job);
    const struct track *track = recurring ? map_get(&recurring->timeline.tracks, node) : NULL;
    if (!track || !track->missed_since)
        return false;
    const struct sched_job *tasks = recurring_tasks(recurring);
    for (const struct run *run = sched_first_run(results->parts.sched); run; run = run_next(run))
        if (run->job == tasks && run->period == track->missed_since &&
            recurring->track_level < run->path.count &&
            strcmp(run->path.items[recurring->track_level], node) == 0)
            return false;
    return true;
}

int64_t periods_overrunning(const struct results *results, const char *job,
                            const struct period *period, const char *node)
{
    struct map running = {0};
    int64_t count = 0;
    if (period->missed)
        find_running(must(recurring_of(results, job)), period->time, &running);
    for (uint32_t i = 0; i < running.count; i++)
        count += track_mark(map_value(&running, i), period) == MARK_MISSED &&
                 (!node || strcmp(node, map_key(&running, i)) == 0);
    map_free(&running, NULL);
    return count;
}
