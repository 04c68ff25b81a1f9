/* A task that works in chunks makes way between two of them: for a hold, for a limit that has
 * fallen, for an edit of its job, and for another job that has waited long enough. */
#include "agent/gates/internal.h"

/* Below a level of one task, the gap after a task is in proportion to its length. */
enum { TURN_MS = 10000, SHORT_TURN_MS = 900 };

/* Other holds only delay a start, or would keep the task from ever coming back. */
static bool must_stop(const struct gates *gates, const struct job *job)
{
    struct holds holds = {0};
    gates_job_holds(gates, job, &holds);
    bool stops = false;
    for (size_t i = 0; i < holds.list.count; i++) {
        enum hold_kind kind = holds.list.items[i].kind;
        stops = stops || kind == HOLD_PAUSED || kind == HOLD_WINDOW || kind == HOLD_DISABLED ||
                kind == HOLD_STOPPING || kind == HOLD_ROLE;
    }
    holds_free(&holds);
    for (size_t i = 0; i < gates->throttles.list.count; i++) {
        const struct throttle *throttle = gates->throttles.list.items[i];
        stops = stops || (throttle->has_answered && throttle_holds(throttle) &&
                          throttle_covers(throttle, job->spec.name));
    }
    return stops;
}

static bool is_over_a_limit(const struct gates *gates, const struct job *job)
{
    for (size_t i = 0; i < gates->throttles.list.count; i++) {
        const struct throttle *throttle = gates->throttles.list.items[i];
        if (throttle->spec->adapts && job->spec.demands[throttle->spec->resource] &&
            sched_used(gates->parts.sched, throttle->spec->resource, 0) > throttle_limit(throttle))
            return true;
    }
    return false;
}

static bool is_wanted_by_another(const struct gates *gates, const struct job *job)
{
    const struct config *config = job->config;
    if (holds_suspend(gates, job))
        return false;
    for (size_t i = 0; i < config->jobs.count; i++) {
        const struct job *other = config->jobs.items[i];
        if (other != job && sched_has_work(sched_find_job(gates->parts.sched, other->spec.name)) &&
            !holds_suspend(gates, other))
            return true;
    }
    return false;
}

bool turns_review(struct gates *gates)
{
    const struct config *config = catalog_config(gates->parts.catalog);
    bool any = false;
    bool has_made_room = false; /* one at each look, so that the limit is not undershot */
    TASKS_EACH (task, gates->parts.tasks) {
        if (task_can_yield(task) && task_is_outdated(task))
            task_yield(task);
        if (!task_can_yield(task))
            continue;
        const struct job *job = config_find_job(config, task_job(task));
        any = true;
        int64_t running_ms = task_running_ms(task);
        bool makes_room =
            !has_made_room && ((running_ms >= SHORT_TURN_MS && is_over_a_limit(gates, job)) ||
                               (running_ms >= TURN_MS && is_wanted_by_another(gates, job)));
        if (makes_room || must_stop(gates, job))
            task_yield(task);
        has_made_room = has_made_room || makes_room;
    }
    return any;
}
