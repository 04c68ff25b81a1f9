/* Stopping: nothing new starts, tasks get a grace period, the rest are killed, and results are
 * saved. */
#include "agent/lifecycle/internal.h"

#include "common/base/clock.h"

enum {
    /* How long to wait for a failing disk, or after a second signal for anything. */
    PATIENCE_MS = 5000,
    LOOK_EVERY_MS = 100,
};

static void kill_all(struct lifecycle *lifecycle, bool at_once)
{
    TASKS_EACH (task, lifecycle->parts.tasks)
        task_kill(task, KILL_STOP, at_once);
    lifecycle->stop.kill_at_ms = CLOCK_NEVER;
}

static void give_up_within(struct lifecycle *lifecycle, int64_t delay_ms)
{
    if (lifecycle->stop.give_up_at_ms == CLOCK_NEVER)
        lifecycle->stop.give_up_at_ms = clock_now_ms() + delay_ms;
}

/* Whether all that is left is stuck, or waiting for a disk that fails. */
static bool is_hopeless(const struct lifecycle *lifecycle)
{
    TASKS_EACH (task, lifecycle->parts.tasks)
        if (task_has_processes(task) ? !task_is_stuck(task)
                                     : !results_write_fault(lifecycle->parts.results))
            return false;
    return true;
}

void lifecycle_check_stop(void *context)
{
    struct lifecycle *lifecycle = context;
    int64_t now = clock_now_ms();
    if (now >= lifecycle->stop.kill_at_ms)
        kill_all(lifecycle, false);
    if (is_hopeless(lifecycle))
        give_up_within(lifecycle, PATIENCE_MS);
    if (now >= lifecycle->stop.give_up_at_ms && tasks_process_count(lifecycle->parts.tasks)) {
        log_error("leaving tasks that have not ended; the next agent will wait for them");
        lifecycle->stop.left_tasks = true;
    }
    if (!tasks_first(lifecycle->parts.tasks) || now >= lifecycle->stop.give_up_at_ms)
        event_base_loopbreak(lifecycle->parts.base);
    else
        timer_within(lifecycle->stop.timer, LOOK_EVERY_MS);
}

void lifecycle_stop(struct lifecycle *lifecycle)
{
    if (lifecycle->stop.asked) {
        log_info("hurrying: killing all tasks");
        kill_all(lifecycle, true);
        give_up_within(lifecycle, PATIENCE_MS);
    } else {
        int64_t grace_ms = catalog_config(lifecycle->parts.catalog)->daemon.stop_grace_ms;
        upgrade_abandon(lifecycle, "the agent is stopping");
        lifecycle->stop.asked = true;
        lifecycle->parts.enter(lifecycle->parts.context, PHASE_STOPPING);
        lifecycle->stop.kill_at_ms = clock_now_ms() + grace_ms;
        lifecycle->stop.give_up_at_ms = CLOCK_NEVER;
        if (tasks_process_count(lifecycle->parts.tasks))
            log_info("stopping: running tasks have %g s to finish; a second signal kills them now",
                     (double)grace_ms / 1000);
    }
    /* From the timer, since a break asked for before the loop starts would be forgotten. */
    timer_after(lifecycle->stop.timer, 0);
}

bool lifecycle_left_tasks(const struct lifecycle *lifecycle)
{
    return lifecycle->stop.left_tasks;
}
