/* Sees when --until-done has nothing left to wait for. */
#include "agent/status/internal.h"

#include <inttypes.h>

/* Why a job is not finished, other than by its counts; or NULL. It may point into holds. */
static const char *find_reason(const struct reporter_parts *parts, const struct job *job,
                               struct holds *holds)
{
    gates_unlisted_holds(parts->gates, job, holds);
    gates_doubts(parts->gates, job, holds);
    if (job->errors.count || job_filter_failure(job))
        return job->errors.count ? job->errors.items[0] : job_filter_failure(job);
    if (holds->list.count)
        return holds->list.items[0].text;
    if (periods_missed_count(parts->results, job->spec.name))
        return "it has missed a period";
    if (gates_has_tripped(parts->gates, job))
        return "it has paused itself";
    if (job->schedule.kind && !periods_open(parts->results, job->spec.name))
        return "no period of its schedule is open";
    return sched_infeasible_reason(sched_find_job(parts->sched, job->spec.name));
}

/* Logs each job that falls short. A disabled job was switched off on purpose, and does not. */
static bool all_jobs_are_finished(struct reporter *reporter)
{
    const struct config *config = catalog_config(reporter->parts.catalog);
    struct report *report = reporter_snapshot(reporter);
    bool all_finished = true;
    for (size_t i = 0; i < config->jobs.count; i++) {
        const struct report_job *entry = &report->jobs.items[i];
        if (!entry->disabled && report_job_is_finished(report, entry) &&
            !counts_total(entry->counts) && !entry->periods.count)
            log_warning("job \"%s\" has no tasks on this host", entry->name);
        if (entry->disabled || report_job_is_finished(report, entry))
            continue;
        struct holds holds = {0};
        const char *reason = find_reason(&reporter->parts, config->jobs.items[i], &holds);
        log_error("job \"%s\" is not done: %" PRId64 " done, %" PRId64 " failed, %" PRId64
                  " unable to run%s%s",
                  entry->name, entry->counts[COUNT_DONE], entry->counts[COUNT_FAILED],
                  counts_left(entry->counts), reason ? "; " : "", reason ? reason : "");
        all_finished = false;
        holds_free(&holds);
    }
    report_free(report);
    return all_finished;
}

static bool is_about_to_know(const struct reporter_parts *parts, const struct job *job)
{
    struct holds doubts = {0};
    gates_doubts(parts->gates, job, &doubts);
    bool is_pending = doubts.list.count > 0;
    for (size_t i = 0; i < doubts.list.count; i++)
        is_pending = is_pending && doubts.list.items[i].kind == HOLD_PENDING;
    holds_free(&doubts);
    return is_pending;
}

/* A throttle, a window or an operator's pause will let its tasks go. A breaker will not, and the
 * next period is not waited for. */
static bool may_progress(const struct reporter_parts *parts)
{
    const struct config *config = catalog_config(parts->catalog);
    if (!config->enabled)
        return false;
    for (size_t i = 0; i < config->jobs.count; i++) {
        const struct job *job = config->jobs.items[i];
        bool is_between_periods =
            job->schedule.kind && !periods_open(parts->results, job->spec.name);
        if (is_about_to_know(parts, job) ||
            (sched_has_work(sched_find_job(parts->sched, job->spec.name)) &&
             !gates_has_tripped(parts->gates, job) && !is_between_periods))
            return true;
    }
    return sched_may_progress(parts->sched);
}

static bool is_held_for_now(const struct gates *gates)
{
    struct holds holds = {0};
    gates_passing_holds(gates, &holds);
    bool held = holds.list.count > 0;
    holds_free(&holds);
    return held;
}

enum verdict reporter_verdict(struct reporter *reporter)
{
    const struct reporter_parts *parts = &reporter->parts;
    if (catalog_cannot_list(parts->catalog)) {
        log_error("no task can run, because the nodes could not be listed");
        return VERDICT_NOT_DONE;
    }
    if (is_held_for_now(parts->gates) || tasks_first(parts->tasks) || may_progress(parts) ||
        catalog_is_changing(parts->catalog))
        return VERDICT_NOT_YET;
    if (!all_jobs_are_finished(reporter))
        return VERDICT_NOT_DONE;
    log_info("all tasks are done");
    return VERDICT_DONE;
}
