/* Keeps the scheduler told of which jobs are held, and ends the tasks that a gate says must end. */
#include "agent/gates/internal.h"

#include "common/base/clock.h"

/* Schedules, windows and expiries go by the wall clock, which may be set at any time. */
enum { LOOK_EVERY_MS = 1000 };

void gates_review(void *context)
{
    struct gates *gates = context;
    const struct config *config = catalog_config(gates->parts.catalog);
    if (gates->orders.awaited_until_ms <= clock_now_ms())
        gates->orders.awaited_until_ms = 0;
    periods_advance(gates->parts.results);
    bool timed = pausing_lift_lapsed(gates) || gates->orders.awaited_until_ms;
    for (size_t i = 0; i < config->jobs.count; i++) {
        const struct job *job = config->jobs.items[i];
        if (sched_suspend(sched_find_job(gates->parts.sched, job->spec.name),
                          holds_suspend(gates, job)))
            callback_run(gates->parts.wake);
        if (job->windows.stop_on_close && !job->errors.count &&
            !windows_are_open(&job->windows, clock_wall_ms() / 1000))
            tasks_kill_job(gates->parts.tasks, job->spec.name, KILL_WINDOW);
        bool waits = (job->schedule.kind || job->time_level) && delays_look(gates, job);
        timed = timed || waits || job->windows.list.count || job->schedule.kind;
    }
    timed = turns_review(gates) || timed;
    gates->is_timed = timed;
    timer_at(gates->timer,
             timed ? clock_now_ms() + LOOK_EVERY_MS - clock_wall_ms() % 1000 : CLOCK_NEVER);
}

/* One for each reading, so that the signal can show whether that was enough. */
static void stop_youngest(struct gates *gates, const struct throttle *throttle)
{
    struct task *youngest = NULL;
    TASKS_EACH (task, gates->parts.tasks)
        if (task_is_at_work(task) && throttle_covers(throttle, task_job(task)))
            youngest = task;
    if (youngest)
        task_kill(youngest, KILL_THROTTLE, false);
}

static void on_reading(void *context, const struct throttle *throttle, bool changed)
{
    struct gates *gates = context;
    if (changed) {
        gates_review(gates);
        callback_run(gates->parts.wake);
    }
    if (throttle_stops(throttle))
        stop_youngest(gates, throttle);
}

struct gates *gates_open(struct gates_parts parts, struct wire handover, struct error *error)
{
    struct gates *gates = xcalloc(1, sizeof *gates);
    *gates = (struct gates){
        .parts = parts,
        .timer = timer_new(parts.base, gates_review, gates),
        .fleet_waits.timer = timer_new(parts.base, fleet_waits_look, gates),
        .throttles = {
            .base = parts.base, .sched = parts.sched, .on_reading = on_reading, .context = gates}};
    if (!pauses_read(&gates->pauses, results_store(parts.results)->reader, error)) {
        gates_free(gates);
        return NULL;
    }
    saving_restore_gates(gates, handover);
    orders_begin(gates, handover.length);
    return gates;
}

void gates_configure(struct gates *gates)
{
    const struct config *config = catalog_config(gates->parts.catalog);
    for (size_t i = 0; i < config->jobs.count; i++) {
        const struct job *job = config->jobs.items[i];
        sched_hold(sched_find_job(gates->parts.sched, job->spec.name),
                   job_filter_failure(job) != NULL);
    }
    config_keep_jobs(config, &gates->failures_in_a_row, free);
    config_keep_jobs(config, &gates->delays, delays_free);
    config_keep_jobs(config, &gates->checks.finishing, free);
    /* An upgrade ends the processes of both, which the new program would know nothing of. */
    throttles_configure(&gates->throttles, gates->phase == PHASE_UPGRADING ? NULL : config);
    if (gates->phase == PHASE_UPGRADING)
        server_stop(gates);
    else
        server_configure(gates, config);
    orders_configure(gates);
    fleet_waits_configure(gates);
    renaming_review(gates);
    gates_review(gates);
}

void gates_set_phase(struct gates *gates, enum phase phase)
{
    gates->phase = phase;
    if (phase != PHASE_CLOSED) {
        gates_configure(gates);
        return;
    }
    server_stop(gates);
    audit_abandon(gates);
    fleet_waits_stop(gates);
    subscription_free(gates->orders.subscription);
    gates->orders.subscription = NULL;
}

void gates_free(struct gates *gates)
{
    if (!gates)
        return;
    subscription_free(gates->orders.subscription);
    server_stop(gates);
    free(gates->server.failure);
    audit_distrust(gates);
    throttles_free(&gates->throttles);
    pauses_free(&gates->pauses);
    map_free(&gates->failures_in_a_row, free);
    map_free(&gates->delays, delays_free);
    map_free(&gates->checks.finishing, free);
    fleet_waits_stop(gates);
    timer_free(gates->fleet_waits.timer);
    timer_free(gates->timer);
    free(gates);
}

int64_t gates_advance(struct gates *gates, int64_t now_ms)
{
    int64_t gap_end = throttles_set_ceilings(&gates->throttles, now_ms);
    int64_t shortage_end = tasks_shortage_until_ms(gates->parts.tasks);
    int64_t next_look = doubts_review(gates, now_ms);
    int64_t next_audit = audit_advance(gates, now_ms);
    next_look = next_audit < next_look ? next_audit : next_look;
    if (catalog_config(gates->parts.catalog)->database && !gates->is_timed && turns_review(gates))
        gates_review(gates);
    int64_t due = shortage_end > now_ms && shortage_end < gap_end ? shortage_end : gap_end;
    return next_look < due ? next_look : due;
}

const struct throttles *gates_throttles(const struct gates *gates)
{
    return &gates->throttles;
}
