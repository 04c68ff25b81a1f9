/* For tasks that also need something which the scheduler does not count, such as a lease. */
#include "agent/sched/internal.h"

void sched_bar(struct sched *sched, struct sched_job *job, const uint32_t *nodes, size_t count)
{
    if (count == job->bars.count &&
        (!count || memcmp(nodes, job->bars.items, count * sizeof *nodes) == 0))
        return;
    for (size_t i = 0; i < job->bars.count; i++)
        sched_wake(sched, job->bars.items[i]);
    job->bars.count = 0;
    for (size_t i = 0; i < count; i++)
        ARRAY_PUSH(job->bars, nodes[i]);
}

bool sched_is_barred(const struct sched *sched, const struct sched_job *job, uint32_t leaf)
{
    while (leaf != NO_NODE && !has_bar(sched, job, leaf))
        leaf = sched->model.tree->nodes[leaf].parent;
    return leaf != NO_NODE;
}

void sched_earmark(struct sched *sched, struct run *run)
{
    task_change_known(sched, run->job, run->name, run_node(run), TASK_WAITING, 0);
    LIST_REMOVE(run, link);
    run->job->counts.states[TASK_RUNNING]--;
}

void sched_end_earmark(struct sched *sched, struct run *run)
{
    sched_release(sched, run);
    run_free(run);
}

bool sched_wants_to_start(const struct sched *sched, const struct sched_job *job, uint32_t leaf)
{
    return job_may_start(job) && task_is_open(sched, job, leaf);
}

struct run *sched_start_at(struct sched *sched, struct sched_job *job, uint32_t leaf)
{
    const struct tree *tree = sched->model.tree;
    for (uint32_t node = leaf; node != NO_NODE; node = tree->nodes[node].parent)
        if (!resources_fit(sched, job, node))
            return NULL;
    return sched_wants_to_start(sched, job, leaf) ? sched_start(sched, job, leaf) : NULL;
}
