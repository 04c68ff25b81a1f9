/* The agent's state as a report, for the aggregators and for its own API. */
#include "agent/status/internal.h"

#include "agent/sched/explain.h"
#include "common/base/clock.h"

#include <inttypes.h>

static void add_holds(const struct reporter_parts *parts, const struct job *job,
                      struct report_job *entry)
{
    struct holds holds = {0};
    gates_pause_holds(parts->gates, job, &holds);
    entry->paused = holds.list.count > 0;
    /* Whoever makes up for a missed period needs to know what still stands in the way. */
    if (!catalog_knows_nodes(parts->catalog) || entry->counts[COUNT_WAITING] ||
        entry->counts[COUNT_BACKOFF] || entry->counts[COUNT_MISSED]) {
        holds_free(&holds);
        gates_job_holds(parts->gates, job, &holds);
    } else if (entry->counts[COUNT_RUNNING]) {
        gates_host_holds(parts->gates, &holds);
    } else if (job_is_out_of_role(job)) {
        gates_role_holds(parts->gates, job, &holds);
    }
    gates_unlisted_holds(parts->gates, job, &holds);
    holds_to_lines(&holds, &entry->holds);
    holds_faults_to_lines(&holds, &entry->faults);
    holds_free(&holds);
}

static void add_doubts(const struct reporter_parts *parts, const struct job *job,
                       struct report_job *entry)
{
    struct holds doubts = {0};
    const char *parent;
    gates_doubts(parts->gates, job, &doubts);
    holds_to_lines(&doubts, &entry->doubts);
    holds_free(&doubts);
    entry->counts[COUNT_VANISHED] = results_vanished(parts->results, job, &parent);
}

static struct report_job describe_job(struct reporter *reporter, const struct job *job)
{
    const struct reporter_parts *parts = &reporter->parts;
    const struct sched_job *state = sched_find_job(parts->sched, job->spec.name);
    const struct job_counts *counts = sched_counts(state);
    const struct recent *recent = recent_of(reporter, job->spec.name);
    struct report_job entry = {
        .name = xstrdup(job->spec.name), .disabled = !job->enabled, .config_hash = job->hash};
    entry.counts[COUNT_WAITING] = counts->states[TASK_WAITING] + counts->states[TASK_RESTING];
    entry.counts[COUNT_RUNNING] = counts->states[TASK_RUNNING];
    entry.counts[COUNT_BACKOFF] = counts->states[TASK_BACKOFF];
    entry.counts[COUNT_FAILED] = counts->states[TASK_FAILED];
    entry.counts[COUNT_DONE] = counts->states[TASK_DONE];
    entry.counts[COUNT_INFEASIBLE] = counts->infeasible;
    if (!job->config->enabled || !sched_is_hopeful(state) || gates_has_tripped(parts->gates, job))
        entry.counts[COUNT_BLOCKED] = entry.counts[COUNT_WAITING] + entry.counts[COUNT_BACKOFF];
    if (counts_left(entry.counts))
        entry.rate =
            pace_rate(&recent->pace, !entry.counts[COUNT_RUNNING], clock_now_ms()) / PARTS_PER_TASK;
    failures_copy(&recent->grouped, &entry);
    entry.result_ms = recent->result_ms;
    if (gates_has_tripped(parts->gates, job))
        entry.streaks.tripped_by =
            xstrdup(pauses_find(gates_pauses(parts->gates), PAUSE_BREAKER, job->spec.name)->reason);
    strings_add_all(&entry.errors, &job->errors);
    if (job_filter_failure(job))
        strings_add(&entry.errors, job_filter_failure(job));
    add_doubts(parts, job, &entry);
    recurrence_describe(reporter, job, &entry);
    add_holds(parts, job, &entry);
    return entry;
}

/* One slow listing must not keep `wait` from the jobs that have no tasks under it. Asking takes a
 * look at every listing, so it is done only while a refresh is under way. */
static void add_own_checks(const struct reporter_parts *parts, struct report *report)
{
    const struct config *config = catalog_config(parts->catalog);
    for (size_t i = 0; gates_are_refreshing(parts->gates) && i < config->jobs.count; i++) {
        struct report_job *entry = &report->jobs.items[i];
        if (counts_left(entry->counts) != entry->counts[COUNT_BLOCKED])
            continue;
        int64_t ago_ms =
            clock_now_ms() - gates_job_as_of_ms(parts->gates, config->jobs.items[i]) + 1;
        entry->checked_ago_ms = ago_ms < report->checked_ago_ms ? ago_ms : 0;
    }
}

static void add_task_facts(const struct reporter_parts *parts, struct report *report)
{
    TASKS_EACH (task, parts->tasks) {
        uint32_t index = map_find(&catalog_config(parts->catalog)->jobs_by_name, task_job(task));
        if (index == MAP_NONE)
            continue;
        struct report_job *job = &report->jobs.items[index];
        int64_t running_sec = (clock_wall_ms() - task_started_ms(task)) / 1000;
        if (job->longest.count < REPORT_MAX_SAMPLES)
            ARRAY_PUSH(job->longest, (struct report_task){.node = xstrdup(task_node(task)),
                                                          .running_sec = running_sec});
        job->counts[COUNT_STUCK] += task_is_stuck(task);
    }
}

static void add_problems(const struct reporter_parts *parts, struct report *report)
{
    /* A report has room for few warnings, and a config may have many. */
    struct strings later = {0};
    catalog_add_problems(parts->catalog, &report->errors, &later);
    if (results_write_fault(parts->results))
        strings_take(&report->errors,
                     xformat("results cannot be saved: %s", results_write_fault(parts->results)));
    if (gates_orders_error(parts->gates))
        strings_add(&report->errors, gates_orders_error(parts->gates));
    if (notifier_error(parts->notifier))
        strings_add(&report->errors, notifier_error(parts->notifier));
    if (gates_fleet_error(parts->gates))
        strings_take(&report->warnings, xformat("cannot compare finished jobs with the fleet: %s",
                                                gates_fleet_error(parts->gates)));
    leases_add_warnings(parts->leases, &report->warnings);
    tasks_add_problems(parts->tasks, &report->errors, &report->warnings);
    strings_add_all(&report->warnings, &later);
    strings_free(&later);
}

/* Older aggregators read only the host's flag, so that is true only if it is true of every job.
 * It is false too for what only newer ones know to be unfinished. */
static void mark_known_jobs(const struct reporter_parts *parts, struct report *report)
{
    bool all_known = report->known;
    for (size_t i = 0; report->known && i < report->jobs.count; i++) {
        struct report_job *job = &report->jobs.items[i];
        job->known = !sched_counts(sched_find_job(parts->sched, job->name))->unlisted;
        all_known = all_known && job->known && !job->doubts.count &&
                    (job->scheduled || !job->counts[COUNT_MISSED]);
    }
    report->known = all_known;
    for (size_t i = 0; all_known && i < report->jobs.count; i++)
        report->jobs.items[i].known = false;
}

struct report *reporter_snapshot(void *context)
{
    struct reporter *reporter = context;
    const struct reporter_parts *parts = &reporter->parts;
    const struct config *config = catalog_config(parts->catalog);
    struct report *report = xcalloc(1, sizeof *report);
    *report = (struct report){
        .host = xstrdup(config->daemon.name),
        .version = xstrdup(PACKAGE_VERSION),
        .config_hash = config->hash,
        .known = catalog_knows_nodes(parts->catalog) && !results_read_fault(parts->results) &&
                 catalog_newest(parts->catalog) == config,
        .refused = catalog_refusal(parts->catalog) != NULL,
        .checked_ago_ms = clock_now_ms() - gates_as_of_ms(parts->gates) + 1,
        .control = config->daemon.control != NULL,
        .control_version = gates_orders_version(parts->gates),
        .failing_after = REPORT_FAILING_AFTER,
        .labels = json_add_copy(NULL, NULL, config->daemon.labels),
    };
    failures_group(reporter);
    sched_weigh_hopes(parts->sched);
    for (size_t i = 0; i < config->jobs.count; i++)
        ARRAY_PUSH(report->jobs, describe_job(reporter, config->jobs.items[i]));
    mark_known_jobs(parts, report);
    add_problems(parts, report);
    add_task_facts(parts, report);
    add_own_checks(parts, report);
    leases_describe(parts->leases, report);
    progress_describe(reporter, report);
    return report;
}

void reporter_summary(void *context, struct buf *line)
{
    struct report *report = reporter_snapshot(context);
    int64_t counts[COUNT_KINDS] = {0};
    const char *note = report->errors.count ? report->errors.items[0] : NULL;
    for (size_t i = 0; i < report->jobs.count; i++) {
        const struct report_job *job = &report->jobs.items[i];
        for (int kind = 0; kind < COUNT_KINDS; kind++)
            counts[kind] += job->counts[kind];
        if (!note && (job->errors.count || job->holds.count))
            note = job->errors.count ? job->errors.items[0] : job->holds.items[0];
    }
    buf_format(line,
               "%zu job%s: %" PRId64 " of %" PRId64 " tasks done, %" PRId64 " running, %" PRId64
               " failed%s%.200s",
               report->jobs.count, report->jobs.count == 1 ? "" : "s", counts[COUNT_DONE],
               counts_total(counts), counts[COUNT_RUNNING], counts[COUNT_FAILED], note ? "; " : "",
               note ? note : "");
    report_free(report);
}
