/* Sees when --until-done has nothing left to wait for. */
#include "agent/status/internal.h"

/* Logs each job that falls short. A disabled job was switched off on purpose, and does not. */
static bool all_jobs_are_done(const struct reporter_parts *parts)
{
    const struct config *config = catalog_config(parts->catalog);
    bool all_done = true;
    for (size_t i = 0; i < config->jobs.count; i++) {
        const struct job *job = config->jobs.items[i];
        const struct sched_job *state = sched_find_job(parts->sched, job->spec.name);
        const uint32_t *counts = sched_counts(state)->states;
        struct holds unlisted = {0};
        gates_unlisted_holds(parts->gates, job, &unlisted);
        const char *error = job->errors.count ? job->errors.items[0] : job_filter_failure(job);
        if (!error && unlisted.list.count)
            error = unlisted.list.items[0].text;
        const char *reason = error ? error
                             : gates_has_tripped(parts->gates, job)
                                 ? "it has paused itself"
                                 : sched_infeasible_reason(state);
        uint32_t left = counts[TASK_WAITING] + counts[TASK_RESTING] + counts[TASK_BACKOFF];
        if (job->enabled && (error || left || counts[TASK_FAILED])) {
            log_error("job \"%s\" is not done: %u done, %u failed, %u unable to run%s%s",
                      job->spec.name, counts[TASK_DONE], counts[TASK_FAILED], left,
                      reason ? "; " : "", reason ? reason : "");
            all_done = false;
        }
        holds_free(&unlisted);
    }
    return all_done;
}

/* A throttle, a window or an operator's pause will let its tasks go. A breaker will not. */
static bool may_progress(const struct reporter_parts *parts)
{
    const struct config *config = catalog_config(parts->catalog);
    if (!config->enabled)
        return false;
    for (size_t i = 0; i < config->jobs.count; i++) {
        const struct job *job = config->jobs.items[i];
        if (sched_has_work(sched_find_job(parts->sched, job->spec.name)) &&
            !gates_has_tripped(parts->gates, job))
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

enum verdict reporter_verdict(const struct reporter *reporter)
{
    const struct reporter_parts *parts = &reporter->parts;
    if (catalog_cannot_list(parts->catalog)) {
        log_error("no task can run, because the nodes could not be listed");
        return VERDICT_NOT_DONE;
    }
    if (is_held_for_now(parts->gates) || tasks_first(parts->tasks) || may_progress(parts) ||
        catalog_is_changing(parts->catalog))
        return VERDICT_NOT_YET;
    if (!all_jobs_are_done(parts))
        return VERDICT_NOT_DONE;
    log_info("all tasks are done");
    return VERDICT_DONE;
}
