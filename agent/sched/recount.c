/* Counts the running tasks against the resources of a new model. */
#include "agent/sched/internal.h"

/* The node of a level that a run lies under, or NO_NODE. The levels may not be those of its start.
 */
static uint32_t node_above(const struct tree *tree, const struct run *run, unsigned level)
{
    if (!level)
        return 0;
    for (size_t depth = 1; depth < run->path.count; depth++) {
        uint32_t node = tree_find(tree, level, run->path.items[depth]);
        if (node != NO_NODE)
            return node;
    }
    uint32_t node = tree_find_anywhere(tree, run_node(run));
    if (node == NO_NODE || tree->nodes[node].level < level ||
        tree->nodes[node].level == run->path.count - 1)
        return NO_NODE;
    while (tree->nodes[node].level > level)
        node = tree->nodes[node].parent;
    return tree->nodes[node].first_replica;
}

/* Two levels may have a resource of one name, so each holding first looks for its own node. */
static void charge_in_place(struct sched *sched, const struct run *run, struct holding *holding)
{
    struct resource *found = NULL;
    uint32_t found_node = NO_NODE;
    for (size_t i = 0; i < sched->model.resource_count; i++) {
        const struct resource_spec *spec = sched->resources[i].spec;
        if (strcmp(spec->name, holding->resource_name) != 0 ||
            (found && spec->level != holding->depth))
            continue;
        bool is_instance = !spec->level && !holding->depth;
        uint32_t node = is_instance ? 0
                                    : tree_find(sched->model.tree, spec->level,
                                                run->path.items[holding->depth]);
        if (node != NO_NODE) {
            found = &sched->resources[i];
            found_node = node;
        }
    }
    if (found)
        resources_charge(holding, found, found_node);
}

static bool has_resource(const struct model *model, const char *name)
{
    for (size_t i = 0; i < model->resource_count; i++)
        if (strcmp(model->resources[i]->name, name) == 0)
            return true;
    return false;
}

/* What a run is taken to use of a resource that it did not take at its start. A job that is gone or
 * broken cannot say that it needs none, so it is charged only for a resource that is new. */
static amount presumed_demand(const struct sched *sched, const struct run *run, size_t resource,
                              const struct model *earlier)
{
    const struct job_spec *job = run->job->spec;
    const struct resource_spec *spec = sched->model.resources[resource];
    if ((!job || !job->runnable) && (!earlier->policy || has_resource(earlier, spec->name)))
        return 0;
    return job ? job->demands[resource] : spec->default_demand;
}

/* A resource that has moved to another level keeps its holders and their IDs. */
static void charge_anew(struct sched *sched, struct run *run, size_t index,
                        const struct model *earlier)
{
    struct resource *resource = &sched->resources[index];
    struct holding *holding = NULL;
    for (size_t i = 0; i < run->holdings.count; i++) {
        if (run->holdings.items[i].resource == resource)
            return;
        if (!run->holdings.items[i].resource &&
            strcmp(run->holdings.items[i].resource_name, resource->spec->name) == 0)
            holding = &run->holdings.items[i];
    }
    amount demand = holding ? holding->held : presumed_demand(sched, run, index, earlier);
    unsigned level = resource->spec->level;
    uint32_t node = demand ? node_above(sched->model.tree, run, level) : NO_NODE;
    if (node == NO_NODE)
        return;
    if (!holding) {
        unsigned last = (unsigned)run->path.count - 1;
        ARRAY_PUSH(run->holdings, (struct holding){.resource_name = xstrdup(resource->spec->name),
                                                   .depth = level < last ? level : last,
                                                   .held = demand});
        holding = &run->holdings.items[run->holdings.count - 1];
    }
    resources_charge(holding, resource, node);
}

void recount_runs(struct sched *sched, const struct model *earlier)
{
    struct run *run;
    LIST_FOREACH (run, &sched->runs, link) {
        for (size_t i = 0; i < run->holdings.count; i++)
            run->holdings.items[i].resource = NULL;
        for (size_t i = 0; !run->released && i < run->holdings.count; i++)
            charge_in_place(sched, run, &run->holdings.items[i]);
        for (size_t i = 0; !run->released && i < sched->model.resource_count; i++)
            charge_anew(sched, run, i, earlier);
    }
}
