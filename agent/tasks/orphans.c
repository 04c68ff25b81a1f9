/* kill_orphan_tasks_after_sec. */
#include "agent/tasks/internal.h"

#include "common/base/clock.h"

static bool has_enabled_node(const struct tree *tree, const char *name)
{
    uint32_t node = tree_find_anywhere(tree, name);
    while (node != NO_NODE && !tree->nodes[node].enabled)
        node = tree->nodes[node].next_namesake;
    return node != NO_NODE;
}

/* A node that is missing from under an unlisted one may well still exist. */
static bool may_be_unlisted(const struct tree *tree, const struct run *run)
{
    for (size_t depth = 0; depth + 1 < run->path.count; depth++)
        for (uint32_t node = tree_find_anywhere(tree, run->path.items[depth]); node != NO_NODE;
             node = tree->nodes[node].next_namesake)
            if (tree->nodes[node].unlisted)
                return tree_find_anywhere(tree, run_node(run)) == NO_NODE;
    return false;
}

/* Negative if it is no orphan, or one that is never killed. */
static int64_t delay_before_kill(const struct catalog *catalog, const struct task *task)
{
    const struct job *job = config_find_job(catalog_config(catalog), task_job(task));
    if (!job)
        return catalog_config(catalog)->rules.orphan_delay_ms;
    /* A slip in a job's config must not kill its work. */
    const struct tree *tree = catalog_tree(catalog);
    bool is_orphan =
        !job->errors.count && (!job->enabled || (!has_enabled_node(tree, task_node(task)) &&
                                                 !may_be_unlisted(tree, task->run)));
    return is_orphan ? job->rules.orphan_delay_ms : -1;
}

void orphans_review(void *context)
{
    struct tasks *tasks = context;
    const struct catalog *catalog = tasks->parts.catalog;
    int64_t now = clock_now_ms();
    int64_t next = CLOCK_NEVER;
    TASKS_EACH (task, tasks) {
        if (!catalog_knows_nodes(catalog) || !catalog_config(catalog)->enabled)
            break;
        int64_t delay = delay_before_kill(catalog, task);
        if (delay < 0)
            task->orphan_deadline_ms = CLOCK_NEVER;
        else if (task->orphan_deadline_ms == CLOCK_NEVER)
            task->orphan_deadline_ms = now + delay;
        if (task->orphan_deadline_ms <= now)
            task_kill(task, KILL_ORPHAN, false);
        else if (task->orphan_deadline_ms < next)
            next = task->orphan_deadline_ms;
    }
    timer_at(tasks->orphan_timer, next);
}
