/* Stopping: nothing new starts, tasks get a grace period, the rest are killed, and results are
 * saved. */
#include "agent/agent.h"

#include "common/base/clock.h"

enum {
    /* How long to wait for a failing disk, or after a second signal for anything. */
    PATIENCE_MS = 5000,
    LOOK_EVERY_MS = 100,
};

static void kill_all(struct agent *agent, bool at_once)
{
    struct task *task;
    TAILQ_FOREACH (task, &agent->tasks, link)
        task_kill(task, KILL_STOP, at_once);
    agent->stop.kill_at_ms = CLOCK_NEVER;
}

static void give_up_within(struct agent *agent, int64_t delay_ms)
{
    if (agent->stop.give_up_at_ms == CLOCK_NEVER)
        agent->stop.give_up_at_ms = clock_now_ms() + delay_ms;
}

/* Whether all that is left is stuck, or waiting for a disk that fails. */
static bool is_hopeless(const struct agent *agent)
{
    const struct task *task;
    TAILQ_FOREACH (task, &agent->tasks, link)
        if (task->keeper ? !runner_is_stuck(task->keeper)
                         : !writer_failure(agent->statuses->writer))
            return false;
    return true;
}

void stop_check(void *context)
{
    struct agent *agent = context;
    int64_t now = clock_now_ms();
    if (now >= agent->stop.kill_at_ms)
        kill_all(agent, false);
    if (is_hopeless(agent))
        give_up_within(agent, PATIENCE_MS);
    if (now >= agent->stop.give_up_at_ms && agent->process_count) {
        log_error("leaving tasks that have not ended; the next agent will wait for them");
        agent->exit_status = EXIT_FAILURE;
    }
    if (TAILQ_EMPTY(&agent->tasks) || now >= agent->stop.give_up_at_ms)
        event_base_loopbreak(agent->base);
    else
        timer_within(agent->stop.timer, LOOK_EVERY_MS);
}

void stop_request(struct agent *agent)
{
    if (agent->phase == PHASE_STOPPING) {
        log_info("hurrying: killing all tasks");
        kill_all(agent, true);
        give_up_within(agent, PATIENCE_MS);
    } else {
        int64_t grace_ms = agent->config->daemon.stop_grace_ms;
        upgrade_abandon(agent, "the agent is stopping");
        agent->phase = PHASE_STOPPING;
        service_stopping(agent->service);
        agent->stop.kill_at_ms = clock_now_ms() + grace_ms;
        agent->stop.give_up_at_ms = CLOCK_NEVER;
        if (agent->process_count)
            log_info("stopping: running tasks have %g s to finish; a second signal kills them now",
                     (double)grace_ms / 1000);
        publisher_changed(agent->publisher);
    }
    /* From the timer, since a break asked for before the loop starts would be forgotten. */
    timer_after(agent->stop.timer, 0);
}
