/* Removes the statuses of time nodes that have expired. */
#include "agent/results/internal.h"

#include "agent/store/retired.h"
#include "common/base/clock.h"

static void forget_status(void *context, const char *job_name, const char *node)
{
    struct results *results = context;
    struct sched_job *job = sched_find_job(results->parts.sched, job_name);
    /* The node is back if the clock was set meanwhile; the next tree will have it disabled. */
    if (job && tree_find_anywhere(catalog_tree(results->parts.catalog), node) == NO_NODE) {
        sched_set_state(results->parts.sched, job, node, TASK_WAITING, 0);
        ledger_set(&results->ledger, job_name, node, NULL);
    }
}

static void add_live_times(const struct tree *tree, struct times *live)
{
    for (size_t i = 0; i < tree->moment_count; i++)
        if (tree->moments[i].time >= 0)
            times_add(live, tree->moments[i].time);
}

/* A time goes only if it had no node at two looks in a row, and was past at both. The looks are
 * spaced by the monotonic clock, so a wall clock that is wrong for less than that costs nothing.
 * Schedules may share a time, so it is not past while a splay may yet bring it a node. */
void pruning_look(void *context)
{
    struct results *results = context;
    const struct config *config = catalog_config(results->parts.catalog);
    const struct tree *tree = catalog_tree(results->parts.catalog);
    timer_after(results->pruning.timer, config->daemon.prune_after_ms);
    if (!catalog_knows_nodes(results->parts.catalog))
        return;
    int64_t now = clock_wall_ms() / 1000 - config->longest_splay;
    int64_t before = results->pruning.looked_at;
    add_live_times(tree, &results->pruning.live);
    if (before)
        retired_prune(results->store, &results->past.retired, before < now ? before : now,
                      &results->pruning.live, forget_status, results);
    times_free(&results->pruning.live);
    add_live_times(tree, &results->pruning.live);
    results->pruning.looked_at = now;
}
