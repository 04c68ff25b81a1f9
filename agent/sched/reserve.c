/* reserve_after_sec: keeps slots free for a task that smaller ones have starved.
 *
 * There is one reservation at a time, since two could each hold what the other needs. */
#include "agent/sched/internal.h"

amount reserve_demand(const struct sched *sched, const struct resource *resource, uint32_t node)
{
    const struct job_spec *spec = sched->reserver->spec;
    const struct node *nodes = sched->model.tree->nodes;
    unsigned level = resource->spec->level;
    if (level > spec->level ||
        nodes[sched->reserved_path[level]].first_replica != nodes[node].first_replica)
        return 0;
    return spec->demands[resource - sched->resources];
}

void reserve_drop(struct sched *sched)
{
    unsigned levels = sched->reserver->spec->level + 1;
    sched->reserver = NULL;
    for (unsigned level = 0; level < levels; level++)
        sched_wake(sched, sched->reserved_path[level]);
}

/* The job must have an eligible task. The search goes on from where the last one ended. */
static void reserve_for(struct sched *sched, struct sched_job *job)
{
    const struct tree *tree = sched->model.tree;
    unsigned level = job->spec->level;
    const uint32_t *by_rank = tree->by_rank + tree->level_start[level];
    while (!task_is_open(sched, job, by_rank[job->reserve_cursor]))
        job->reserve_cursor = (job->reserve_cursor + 1) % tree_level_size(tree, level);
    for (uint32_t node = by_rank[job->reserve_cursor]; node != NO_NODE;
         node = tree->nodes[node].parent)
        sched->reserved_path[tree->nodes[node].level] = node;
    sched->reserver = job;
}

void reserve_update(struct sched *sched, int64_t now)
{
    struct sched_job *reserver = sched->reserver;
    if (reserver && (!job_may_start(reserver) || reserver->bars.count ||
                     !task_is_open(sched, reserver, sched->reserved_path[reserver->spec->level])))
        reserve_drop(sched);

    struct sched_job *longest = NULL;
    for (size_t i = 0; i < sched->jobs.count; i++) {
        struct sched_job *job = sched->jobs.items[i];
        if (job->spec->reserve_after_ms < 0 || !job_may_start(job) || job->bars.count) {
            job->starved_since = SCHED_NEVER;
            continue;
        }
        if (job->starved_since == SCHED_NEVER)
            job->starved_since = now;
        if (now - job->starved_since >= job->spec->reserve_after_ms &&
            (!longest || job->starved_since < longest->starved_since))
            longest = job;
    }
    if (longest && !sched->reserver)
        reserve_for(sched, longest);
}

const struct sched_job *sched_reserver(const struct sched *sched)
{
    return sched->reserver;
}
