/* What holds single jobs back: throttles, time windows, pauses, and the circuit breaker. */
#include "agent/agent.h"

#include "common/base/clock.h"

#include <inttypes.h>

/* Windows and expiries go by the wall clock, which may be set at any time. */
enum { LOOK_EVERY_MS = 1000 };

static char *explain_pause(const struct pause *pause)
{
    struct buf text = {0};
    if (pause->kind == PAUSE_BREAKER)
        return xformat("paused: by itself, until `bistroctl resume` or a change to the job: %s",
                       pause->reason);
    buf_format(&text, "paused: %s%s", pause->kind == PAUSE_FLEET ? "by the fleet" : "on this host",
               *pause->job ? "" : ", with every job");
    if (pause->until_ms)
        buf_format(&text, ", until %.19sZ", clock_format(pause->until_ms).text);
    if (*pause->reason)
        buf_format(&text, ": %s", pause->reason);
    return buf_take(&text);
}

void holds_of_pauses(const struct agent *agent, const struct job *job, struct strings *holds)
{
    for (size_t i = 0; i < agent->pauses.list.count; i++) {
        const struct pause *pause = &agent->pauses.list.items[i];
        if (pause->active && (!*pause->job || strcmp(pause->job, job->spec.name) == 0))
            strings_take(holds, explain_pause(pause));
    }
}

/* The holds that suspend a job. A gap between tasks is left to the scheduler's ceiling. */
static void add_suspensions(const struct agent *agent, const struct job *job, struct strings *holds)
{
    int64_t now = clock_wall_ms() / 1000;
    if (agent->control.awaited_until_ms)
        strings_add(holds, "control: waiting a moment for the aggregator's orders");
    for (size_t i = 0; i < agent->throttles.list.count; i++) {
        const struct throttle *throttle = agent->throttles.list.items[i];
        if (throttle_holds(throttle) && throttle_covers(throttle, job->spec.name))
            strings_take(holds, throttle_explain_hold(throttle));
    }
    if (!windows_are_open(&job->windows, now))
        strings_take(holds,
                     xformat("window: closed until %.19sZ",
                             clock_format(windows_next_opening(&job->windows, now) * 1000).text));
}

void holds_of_conditions(const struct agent *agent, const struct job *job, struct strings *holds)
{
    add_suspensions(agent, job, holds);
    for (size_t i = 0; i < agent->throttles.list.count; i++) {
        const struct throttle *throttle = agent->throttles.list.items[i];
        if (throttle->spec->adapts &&
            throttle_limits(throttle, job->spec.demands[throttle->spec->resource]))
            strings_take(holds, throttle_explain_limit(throttle));
    }
}

int64_t holds_kill(struct agent *agent, const char *job, enum kill_reason reason)
{
    int64_t count = 0;
    struct task *task;
    TAILQ_FOREACH (task, &agent->tasks, link) {
        if (task->keeper && !task->killed && (!*job || strcmp(task_job(task), job) == 0)) {
            task_kill(task, reason, false);
            count++;
        }
    }
    return count;
}

bool holds_lift(struct agent *agent, enum pause_kind kind, const char *job)
{
    struct pause *pause = pauses_find(&agent->pauses, kind, job);
    if (!pause || !pause->active)
        return false;
    pause->active = false;
    pauses_save(&agent->pauses, agent->statuses);
    return true;
}

/* With the values of env, unlike the job's own hash: a mended password is a change. */
static int64_t breaker_version(const struct job *job)
{
    return job ? (int64_t)json_hash(job->source) : 0;
}

/* Returns whether any pause has an end yet to come. */
static bool lift_lapsed_pauses(struct agent *agent)
{
    bool ends_later = false;
    for (size_t i = 0; i < agent->pauses.list.count; i++) {
        const struct pause *pause = &agent->pauses.list.items[i];
        bool lapsed =
            pause->kind == PAUSE_BREAKER
                ? pause->version != breaker_version(config_find_job(agent->config, pause->job))
                : pause->until_ms && pause->until_ms <= clock_wall_ms();
        if (lapsed && holds_lift(agent, pause->kind, pause->job))
            log_info("the %s pause of %s has lapsed", pause_kind_names[pause->kind],
                     *pause->job ? pause->job : "every job");
        ends_later = ends_later || (pause->active && pause->until_ms);
    }
    return ends_later;
}

/* Returns whether any job has been suspended or let go. */
static bool suspend_jobs(struct agent *agent)
{
    if (agent->control.awaited_until_ms <= clock_now_ms())
        agent->control.awaited_until_ms = 0;
    bool timed = lift_lapsed_pauses(agent) || agent->control.awaited_until_ms;
    bool changed = false;
    for (size_t i = 0; i < agent->config->jobs.count; i++) {
        const struct job *job = agent->config->jobs.items[i];
        struct strings holds = {0};
        holds_of_pauses(agent, job, &holds);
        add_suspensions(agent, job, &holds);
        changed |= sched_suspend(sched_find_job(agent->sched, job->spec.name), holds.count > 0);
        strings_free(&holds);
        if (job->windows.stop_on_close && !job->errors.count &&
            !windows_are_open(&job->windows, clock_wall_ms() / 1000))
            holds_kill(agent, job->spec.name, KILL_WINDOW);
        timed = timed || job->windows.list.count;
    }
    timer_at(agent->holds_timer,
             timed ? clock_now_ms() + LOOK_EVERY_MS - clock_wall_ms() % 1000 : CLOCK_NEVER);
    return changed;
}

void holds_review(void *context)
{
    if (suspend_jobs(context))
        dispatch(context);
}

void holds_configure(struct agent *agent)
{
    throttles_configure(&agent->throttles, agent->phase == PHASE_UPGRADING ? NULL : agent->config);
    suspend_jobs(agent);
}

/* One for each reading, so that the signal can show whether that was enough. */
static void stop_youngest(struct agent *agent, const struct throttle *throttle)
{
    struct task *youngest = NULL;
    struct task *task;
    TAILQ_FOREACH (task, &agent->tasks, link)
        if (task->keeper && !task->killed && throttle_covers(throttle, task_job(task)))
            youngest = task;
    if (youngest)
        task_kill(youngest, KILL_THROTTLE, false);
}

void holds_on_reading(void *context, const struct throttle *throttle, bool changed)
{
    struct agent *agent = context;
    if (changed) {
        suspend_jobs(agent);
        dispatch(agent);
    }
    if (throttle_stops(throttle))
        stop_youngest(agent, throttle);
}

bool holds_has_tripped(const struct agent *agent, const struct job *job)
{
    const struct pause *pause = pauses_find(&agent->pauses, PAUSE_BREAKER, job->spec.name);
    return pause && pause->active;
}

void holds_note_result(struct agent *agent, const char *name, const struct status *status)
{
    const struct job *job = config_find_job(agent->config, name);
    if (!job || !job->pause_after_failures || holds_has_tripped(agent, job))
        return;
    int64_t *failures = &recent_of(agent, name)->failures_in_a_row;
    /* A kill, which has a message, is neither a failure nor a success. */
    if (status->bits & (BIT_ERROR | BIT_FAILED))
        ++*failures;
    else if (!status->message)
        *failures = 0;
    if (*failures < job->pause_after_failures)
        return;
    char *reason = xformat("%" PRId64 " failures in a row, the last: %.400s", *failures,
                           status->message ? status->message : "no message");
    struct pause *pause = pauses_at(&agent->pauses, PAUSE_BREAKER, name);
    pause_begin(pause, reason, -1);
    pause->version = breaker_version(job);
    pauses_save(&agent->pauses, agent->statuses);
    log_warning("job \"%s\" has paused itself after %s", name, reason);
    free(reason);
    *failures = 0;
    suspend_jobs(agent);
}
