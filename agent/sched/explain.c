#include "agent/sched/explain.h"

#include "agent/sched/internal.h"

static struct obstacle about_need(const struct sched *sched, enum obstacle_kind kind, uint32_t node,
                                  const struct need *need)
{
    return (struct obstacle){kind, node, (size_t)(need->resource - sched->resources),
                             kind == OBSTACLE_RESERVED ? sched->reserver->name : NULL};
}

/* Why a node is not usable. Being outside the job says more than being infeasible. */
static struct obstacle exclusion(const struct sched *sched, const struct sched_job *job,
                                 uint32_t leaf)
{
    const struct tree *tree = sched->model.tree;
    struct obstacle found = {.kind = OBSTACLE_PARTITION, .node = leaf};
    for (uint32_t node = leaf; node != NO_NODE; node = tree->nodes[node].parent) {
        const struct need *need = job_excessive_need(sched, job, node);
        if (!tree->nodes[node].enabled)
            found = (struct obstacle){.kind = OBSTACLE_DISABLED_NODE, .node = node};
        else if (job->spec->admits && !job->spec->admits(job->spec, tree, node))
            found = (struct obstacle){.kind = OBSTACLE_FILTER, .node = node};
        else if (need && found.kind == OBSTACLE_PARTITION && !tree->nodes[leaf].foreign)
            found = about_need(sched, OBSTACLE_INFEASIBLE, node, need);
    }
    if (job->spec->infeasible && found.kind == OBSTACLE_PARTITION && !tree->nodes[leaf].foreign)
        found.kind = OBSTACLE_INFEASIBLE_JOB;
    return found;
}

/* The highest on the path, since that is the one that the most tasks wait for. */
static struct obstacle shortage(const struct sched *sched, const struct sched_job *job,
                                uint32_t leaf)
{
    struct obstacle found = {0};
    for (uint32_t node = leaf; node != NO_NODE; node = sched->model.tree->nodes[node].parent) {
        const struct need *need = resources_lacking(sched, job, node);
        if (need)
            found = about_need(sched,
                               !resource_has_room(sched, need, node) ? OBSTACLE_FULL
                               : !node && is_over_ceiling(need)      ? OBSTACLE_CEILING
                                                                     : OBSTACLE_RESERVED,
                               node, need);
    }
    return found;
}

static struct obstacle on_path(const struct sched *sched, const struct sched_job *job,
                               uint32_t leaf)
{
    const struct tree *tree = sched->model.tree;
    if (!bitset_has(&job->usable, leaf - tree->level_start[job->spec->level]))
        return exclusion(sched, job, leaf);
    for (size_t i = 0; i < job->prerequisites.count; i++) {
        const struct sched_job *other = job->prerequisites.items[i];
        if (sched_task_at(sched, other, leaf).state != TASK_DONE)
            return (struct obstacle){.kind = OBSTACLE_DEPENDENCY, .node = leaf, .job = other->name};
    }
    return shortage(sched, job, leaf);
}

/* Among replicas, the one that is nearest to starting speaks for the task. */
struct obstacle sched_obstacle(const struct sched *sched, const struct sched_job *job,
                               uint32_t leaf)
{
    struct obstacle best = on_path(sched, job, leaf);
    while (best.kind && (leaf = tree_next_replica(sched->model.tree, leaf)) != NO_NODE) {
        struct obstacle other = on_path(sched, job, leaf);
        best = !other.kind || other.kind > best.kind ? other : best;
    }
    return best;
}

static bool may_yet_run(const struct sched_job *job)
{
    const uint32_t *states = job->counts.states;
    if (states[TASK_RUNNING] ||
        ((job->counts.unlisted || (job->doubted == DOUBT_PASSING && sched_is_all_done(job))) &&
         job->spec->runnable && !job->held))
        return true;
    if (!job->spec->runnable || job->held ||
        states[TASK_WAITING] + states[TASK_RESTING] + states[TASK_BACKOFF] ==
            job->counts.infeasible)
        return false;
    const char *awaited = sched_awaited_job(job);
    for (size_t i = 0; awaited && i < job->after_all.count; i++)
        if (job->after_all.items[i]->name == awaited && !job->after_all.items[i]->hopeful)
            return false;
    for (size_t i = 0; i < job->prerequisites.count; i++)
        if (job->prerequisites.items[i]->hopeful)
            return true;
    return job->counts.eligible || states[TASK_RESTING] || states[TASK_BACKOFF];
}

void sched_weigh_hopes(struct sched *sched)
{
    for (size_t i = 0; i < sched->jobs.count; i++)
        sched->jobs.items[i]->hopeful = false;
    for (bool spread = true; spread;) {
        spread = false;
        for (size_t i = 0; i < sched->jobs.count; i++) {
            struct sched_job *job = sched->jobs.items[i];
            if (!job->hopeful && may_yet_run(job))
                spread = job->hopeful = true;
        }
    }
}

bool sched_is_hopeful(const struct sched_job *job)
{
    return job->hopeful;
}
