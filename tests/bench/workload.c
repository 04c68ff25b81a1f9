#include "tests/bench/workload.h"

static struct tree *build_tree(const struct workload *workload)
{
    struct draft draft;
    draft_init(&draft, "instance");
    for (uint32_t parent = 0; draft.nodes.items[parent].level < workload->depth; parent++) {
        unsigned level = draft.nodes.items[parent].level + 1U;
        for (uint32_t i = 0; i < workload->children[level]; i++) {
            char *name = xformat("node-%08zu", draft.nodes.count);
            draft_add(&draft, parent, name);
            free(name);
        }
    }
    /* The default order, and the one that is hardest on the processor's caches. */
    return tree_from_draft(&draft, ORDER_RANDOM, 1);
}

static struct resource_spec *new_resource(char *name, unsigned level, uint32_t limit)
{
    struct resource_spec *resource = xcalloc(1, sizeof *resource);
    *resource =
        (struct resource_spec){.name = name, .level = level, .limit = (amount)limit * AMOUNT_ONE};
    return resource;
}

static struct job_spec *new_job(const struct workload *workload, uint32_t index)
{
    size_t count = workload->model.resource_count;
    struct job_spec *job = xcalloc(1, sizeof *job);
    *job = (struct job_spec){.name = xformat("job-%u", index),
                             .runnable = true,
                             .level = workload->depth,
                             .priority = workload->job_count - index,
                             .demands = xcalloc(count, sizeof(amount)),
                             .reserve_after_ms = -1};
    for (size_t i = 0; i < count; i++)
        job->demands[i] = AMOUNT_ONE;
    if (workload->global_limit && index > 0)
        job->demands[count - 1] = 0;
    return job;
}

void workload_build(struct workload *workload)
{
    const struct resource_spec **resources = xcalloc(workload->depth + 2, sizeof *resources);
    size_t count = 0;
    for (unsigned level = 0; level <= workload->depth; level++)
        if (workload->limits[level])
            resources[count++] =
                new_resource(xformat("slots-%u", level), level, workload->limits[level]);
    if (workload->global_limit)
        resources[count++] = new_resource(xstrdup("global"), 0, workload->global_limit);

    const struct job_spec **jobs = xcalloc(workload->job_count, sizeof *jobs);
    workload->model = (struct model){build_tree(workload), workload->policy, resources, count, jobs,
                                     workload->job_count};
    for (uint32_t i = 0; i < workload->job_count; i++)
        jobs[i] = new_job(workload, i);
}

uint64_t workload_task_count(const struct workload *workload)
{
    return (uint64_t)tree_level_size(workload->model.tree, workload->depth) * workload->job_count;
}

uint32_t workload_slots(const struct workload *workload)
{
    uint32_t slots = UINT32_MAX;
    for (unsigned level = 0; level <= workload->depth; level++) {
        uint32_t total = workload->limits[level] * tree_level_size(workload->model.tree, level);
        slots = total && total < slots ? total : slots;
    }
    return slots;
}
