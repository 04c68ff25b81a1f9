/* Decides whether tasks may start at all, starts those that the scheduler picks, and sees when
 * --until-done has nothing left to wait for. */
#include "agent/agent.h"

#include "common/base/clock.h"

#include <inttypes.h>

enum {
    /* Bounds what a crash can rerun. */
    MOST_UNSAVED_MS = 1000,
    SHORTAGE_DELAY_MS = 1000,
    /* Starting a keeper takes a moment, and the loop has other work too. */
    STARTS_PER_TURN = 16,
};

void dispatch_note_shortage(struct agent *agent, const char *cause)
{
    if (clock_now_ms() > agent->shortage_until_ms + 10 * (int64_t)SHORTAGE_DELAY_MS ||
        !agent->shortage)
        log_warning("starts are delayed: %s", cause);
    replace_string(&agent->shortage, cause);
    agent->shortage_until_ms = clock_now_ms() + SHORTAGE_DELAY_MS;
}

/* The holds that end by themselves. */
static void add_passing_holds(const struct agent *agent, struct strings *holds)
{
    const struct writer *writer = agent->statuses->writer;
    if (agent->phase == PHASE_UPGRADING)
        strings_add(holds, "upgrade: the agent is being upgraded");
    if (!agent->known)
        strings_add(holds, "nodes: this host's nodes are not yet known");
    if (!runner_is_ready(agent->runner))
        strings_add(holds, "recovery: waiting for the previous agent's tasks to end");
    if (agent->load_error)
        strings_take(holds, xformat("store: statuses cannot be read: %s", agent->load_error));
    if (writer_failure(writer))
        strings_take(holds, xformat("store: results cannot be saved: %s", writer_failure(writer)));
    else if (writer_oldest_ms(writer) < clock_now_ms() - MOST_UNSAVED_MS)
        strings_add(holds, "store: results are waiting for a slow disk");
    if (clock_now_ms() < agent->shortage_until_ms)
        strings_take(holds, xformat("shortage: %s", agent->shortage));
    if (agent->process_count >= agent->config->daemon.max_running_tasks)
        strings_take(holds, xformat("limit: %" PRId64
                                    " tasks are running, which is agent.max_running_tasks",
                                    agent->process_count));
}

void dispatch_holds(const struct agent *agent, struct strings *holds)
{
    if (!agent->config->enabled)
        strings_add(holds, "disabled: bistro_settings.enabled is false");
    if (agent->phase == PHASE_STOPPING)
        strings_add(holds, "stopping: the agent is stopping");
    else if (agent->phase != PHASE_CLOSED)
        add_passing_holds(agent, holds);
}

static bool is_held(const struct agent *agent,
                    void (*collect)(const struct agent *, struct strings *))
{
    struct strings holds = {0};
    collect(agent, &holds);
    bool held = holds.count > 0;
    strings_free(&holds);
    return held;
}

/* Logs each job that falls short. A disabled job was switched off on purpose, and does not. */
static bool all_jobs_are_done(const struct agent *agent)
{
    bool all_done = true;
    for (size_t i = 0; i < agent->config->jobs.count; i++) {
        const struct job *job = agent->config->jobs.items[i];
        const struct sched_job *state = sched_find_job(agent->sched, job->spec.name);
        const uint32_t *counts = sched_counts(state)->states;
        const char *error = job->errors.count ? job->errors.items[0] : job_filter_failure(job);
        const char *reason = error                           ? error
                             : holds_has_tripped(agent, job) ? "it has paused itself"
                                                             : sched_infeasible_reason(state);
        uint32_t left = counts[TASK_WAITING] + counts[TASK_RESTING] + counts[TASK_BACKOFF];
        if (!job->enabled || (!error && !left && !counts[TASK_FAILED]))
            continue;
        log_error("job \"%s\" is not done: %u done, %u failed, %u unable to run%s%s",
                  job->spec.name, counts[TASK_DONE], counts[TASK_FAILED], left, reason ? "; " : "",
                  reason ? reason : "");
        all_done = false;
    }
    return all_done;
}

/* A throttle, a window or an operator's pause will let its tasks go. A breaker will not. */
static bool may_progress(const struct agent *agent)
{
    for (size_t i = 0; i < agent->config->jobs.count; i++) {
        const struct job *job = agent->config->jobs.items[i];
        if (sched_has_work(sched_find_job(agent->sched, job->spec.name)) &&
            !holds_has_tripped(agent, job))
            return true;
    }
    return sched_may_progress(agent->sched);
}

/* Call it only when no task can start. */
static void end_if_done(struct agent *agent)
{
    if (!agent->known && feed_error(agent->feed)) {
        log_error("no task can run, because the nodes could not be listed");
    } else if (is_held(agent, add_passing_holds) || !TAILQ_EMPTY(&agent->tasks) ||
               (agent->config->enabled && may_progress(agent)) || agent->sieve.config ||
               (agent->next_feed && !feed_error(agent->next_feed))) {
        return;
    } else if (all_jobs_are_done(agent)) {
        log_info("all tasks are done");
        agent->exit_status = EXIT_SUCCESS;
    }
    stop_request(agent);
}

/* Returns false if it stopped with tasks that could still start. */
static bool start_tasks(struct agent *agent)
{
    for (int started = 0; started < STARTS_PER_TURN; started++) {
        struct run *run =
            is_held(agent, dispatch_holds) ? NULL : sched_next(agent->sched, clock_now_ms());
        if (!run)
            return true;
        task_start(agent, run);
    }
    return false;
}

void dispatch(void *context)
{
    struct agent *agent = context;
    if (agent->phase == PHASE_CLOSED)
        return;
    int64_t now = clock_now_ms();
    sched_advance(agent->sched, now);
    throttles_set_ceilings(&agent->throttles, now);
    bool drained = start_tasks(agent);
    int64_t gap_end = throttles_set_ceilings(&agent->throttles, now);
    int64_t wake = drained ? sched_next_due(agent->sched) : 0;
    wake = gap_end < wake ? gap_end : wake;
    if (agent->shortage_until_ms > now && agent->shortage_until_ms < wake)
        wake = agent->shortage_until_ms;
    timer_at(agent->dispatch_timer, wake);
    publisher_changed(agent->publisher);
    if (agent->phase == PHASE_STOPPING)
        stop_check(agent);
    else if (drained && agent->config->daemon.until_done)
        end_if_done(agent);
}
