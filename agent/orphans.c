/* kill_orphan_tasks_after_sec. */
#include "agent/agent.h"

#include "common/base/clock.h"

static bool has_enabled_node(const struct tree *tree, const char *name)
{
    uint32_t node = tree_find_anywhere(tree, name);
    while (node != NO_NODE && !tree->nodes[node].enabled)
        node = tree->nodes[node].next_namesake;
    return node != NO_NODE;
}

/* Negative if it is no orphan, or one that is never killed. */
static int64_t delay_before_kill(const struct agent *agent, const struct task *task)
{
    const struct job *job = config_find_job(agent->config, task_job(task));
    if (!job)
        return agent->config->rules.orphan_delay_ms;
    /* A slip in a job's config must not kill its work. */
    bool is_orphan = !job->errors.count &&
                     (!job->enabled || !has_enabled_node(agent->tree, run_node(task->run)));
    return is_orphan ? job->rules.orphan_delay_ms : -1;
}

void orphans_review(void *context)
{
    struct agent *agent = context;
    int64_t now = clock_now_ms();
    int64_t next = CLOCK_NEVER;
    struct task *task;
    TAILQ_FOREACH (task, &agent->tasks, link) {
        if (!agent->known || !agent->config->enabled)
            break;
        int64_t delay = delay_before_kill(agent, task);
        if (delay < 0)
            task->orphan_deadline_ms = CLOCK_NEVER;
        else if (task->orphan_deadline_ms == CLOCK_NEVER)
            task->orphan_deadline_ms = now + delay;
        if (task->orphan_deadline_ms <= now)
            task_kill(task, KILL_ORPHAN, false);
        else if (task->orphan_deadline_ms < next)
            next = task->orphan_deadline_ms;
    }
    timer_at(agent->orphan_timer, next);
}
