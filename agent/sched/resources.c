/* How much of each resource, and which of its IDs, every node has given out. */
#include "agent/sched/internal.h"

#include "common/base/text.h"

#define NO_ID UINT32_MAX

static uint32_t slot_of(const struct sched *sched, const struct resource *resource, uint32_t node)
{
    return sched->model.tree->nodes[node].first_replica - resource->first_node;
}

static amount limit_at(const struct resource *resource, uint32_t slot)
{
    return resource->limits ? resource->limits[slot] : resource->spec->limit;
}

amount resource_limit(const struct sched *sched, const struct resource *resource, uint32_t node)
{
    return limit_at(resource, slot_of(sched, resource, node));
}

static uint32_t id_count(const struct resource *resource, uint32_t slot)
{
    return (uint32_t)(limit_at(resource, slot) / AMOUNT_ONE);
}

/* The ID for a demand of at most one: the fullest that has room, so whole ones stay whole. */
static uint32_t best_id(const struct resource *resource, uint32_t slot, amount demand)
{
    const amount *shares = resource->shares[slot];
    uint32_t best = NO_ID;
    if (!shares)
        return id_count(resource, slot) ? 0 : NO_ID;
    for (uint32_t id = 0; id < id_count(resource, slot); id++)
        if (shares[id] + demand <= AMOUNT_ONE && (best == NO_ID || shares[id] > shares[best]))
            best = id;
    return best;
}

static bool ids_fit(const struct resource *resource, uint32_t slot, amount demand)
{
    if (demand < AMOUNT_ONE)
        return best_id(resource, slot, demand) != NO_ID;
    const amount *shares = resource->shares[slot];
    for (uint32_t id = 0; id < id_count(resource, slot) && demand > 0; id++)
        demand -= !shares || !shares[id] ? AMOUNT_ONE : 0;
    return demand <= 0;
}

bool resource_has_room(const struct sched *sched, const struct need *need, uint32_t node)
{
    const struct resource *resource = need->resource;
    uint32_t slot = slot_of(sched, resource, node);
    return resource->used[slot] + need->demand <= limit_at(resource, slot) &&
           (!resource->shares || ids_fit(resource, slot, need->demand));
}

static bool is_reserved(const struct sched *sched, const struct need *need, uint32_t node)
{
    const struct resource *resource = need->resource;
    uint32_t slot = slot_of(sched, resource, node);
    amount reserved = reserve_demand(sched, resource, node);
    amount limit = limit_at(resource, slot);
    /* Any share of an ID could be the one that keeps a reserved task from a whole one. */
    return reserved &&
           (resource->shares || resource->used[slot] + reserved + need->demand >
                                    (limit < resource->ceiling ? limit : resource->ceiling));
}

const struct need *resources_lacking(const struct sched *sched, const struct sched_job *job,
                                     uint32_t node)
{
    unsigned level = sched->model.tree->nodes[node].level;
    for (uint32_t i = job->needs_start[level]; i < job->needs_start[level + 1]; i++) {
        const struct need *need = &job->needs.items[i];
        if (!resource_has_room(sched, need, node) || (!node && is_over_ceiling(need)) ||
            (sched->reserver && sched->reserver != job && is_reserved(sched, need, node)))
            return need;
    }
    return NULL;
}

void sched_lower_ceiling(struct sched *sched, size_t resource, amount ceiling)
{
    if (ceiling < sched->resources[resource].ceiling)
        sched->resources[resource].ceiling = ceiling;
}

void sched_clear_ceilings(struct sched *sched)
{
    for (size_t i = 0; i < sched->model.resource_count; i++)
        sched->resources[i].ceiling = INT64_MAX;
}

static uint32_t find_id(const struct resource *resource, const char *name)
{
    int64_t number;
    if (resource->spec->ids.count)
        return (uint32_t)strings_find(&resource->spec->ids, name);
    return text_to_integer(name, &number) && number >= 0 && number < MAX_RESOURCE_IDS
               ? (uint32_t)number
               : NO_ID;
}

static void change_share(struct resource *resource, uint32_t slot, uint32_t id, amount change)
{
    /* An ID that a cut has taken away still counts in the total, and there only. */
    if (id >= id_count(resource, slot))
        return;
    if (!resource->shares[slot])
        resource->shares[slot] = xcalloc(id_count(resource, slot), sizeof(amount));
    resource->shares[slot][id] += change;
}

static void charge(const struct holding *holding, int sign)
{
    struct resource *resource = holding->resource;
    uint32_t slot = holding->node - resource->first_node;
    resource->used[slot] += sign * holding->held;
    for (size_t i = 0; resource->shares && i < holding->ids.count; i++)
        change_share(resource, slot, find_id(resource, holding->ids.items[i]),
                     sign * holding->held / (amount)holding->ids.count);
}

void resources_take(struct sched *sched, struct run *run, const uint32_t *path)
{
    const struct sched_job *job = run->job;
    for (size_t i = 0; i < job->needs.count; i++) {
        struct resource *resource = job->needs.items[i].resource;
        unsigned level = resource->spec->level;
        uint32_t slot = slot_of(sched, resource, path[level]);
        struct holding holding = {
            .resource_name = resource->spec->name,
            .depth = level,
            .held = job->needs.items[i].demand,
            .resource = resource,
            .node = resource->first_node + slot,
        };
        resource->used[slot] += holding.held;
        amount share = holding.held < AMOUNT_ONE ? holding.held : AMOUNT_ONE;
        for (amount left = holding.held; resource->shares && left > 0; left -= share) {
            uint32_t id = best_id(resource, slot, share);
            change_share(resource, slot, id, share);
            strings_take(&holding.ids, resource->spec->ids.count
                                           ? xstrdup(resource->spec->ids.items[id])
                                           : xformat("%u", id));
        }
        run->holdings.items[run->holdings.count++] = holding;
    }
}

void resources_give_back(struct holding *holding)
{
    charge(holding, -1);
    holding->resource = NULL;
}

void resources_charge(struct holding *holding, struct resource *resource, uint32_t node)
{
    holding->resource = resource;
    holding->node = node;
    charge(holding, 1);
}

amount sched_held(const struct sched *sched, const struct run *run, size_t resource, uint32_t node)
{
    amount held = 0;
    for (size_t i = 0; i < run->holdings.count; i++)
        if (run->holdings.items[i].resource == &sched->resources[resource] &&
            run->holdings.items[i].node == sched->model.tree->nodes[node].first_replica)
            held += run->holdings.items[i].held;
    return held;
}

static void build_resource(struct resource *resource, const struct resource_spec *spec,
                           const struct tree *tree)
{
    *resource = (struct resource){.spec = spec,
                                  .ceiling = INT64_MAX,
                                  .first_node = tree->level_start[spec->level],
                                  .node_count = tree_level_size(tree, spec->level)};
    resource->used = xcalloc(resource->node_count, sizeof(amount));
    if (spec->indexed)
        resource->shares = xcalloc(resource->node_count, sizeof(amount *));
    if (!spec->overrides.count)
        return;
    resource->limits = xcalloc(resource->node_count, sizeof(amount));
    for (uint32_t slot = 0; slot < resource->node_count; slot++)
        resource->limits[slot] = spec->limit;
    for (size_t i = 0; i < spec->overrides.count; i++) {
        uint32_t node = tree_find(tree, spec->level, spec->overrides.items[i].node);
        if (node != NO_NODE)
            resource->limits[node - resource->first_node] = spec->overrides.items[i].limit;
    }
}

void resources_build(struct sched *sched)
{
    sched->resources = xcalloc(sched->model.resource_count, sizeof *sched->resources);
    for (size_t i = 0; i < sched->model.resource_count; i++)
        build_resource(&sched->resources[i], sched->model.resources[i], sched->model.tree);
}

void resources_free(struct sched *sched)
{
    for (size_t i = 0; i < sched->model.resource_count; i++) {
        struct resource *resource = &sched->resources[i];
        for (uint32_t slot = 0; resource->shares && slot < resource->node_count; slot++)
            free(resource->shares[slot]);
        free(resource->shares);
        free(resource->limits);
        free(resource->used);
    }
    free(sched->resources);
}

amount sched_limit(const struct sched *sched, size_t resource, uint32_t node)
{
    return resource_limit(sched, &sched->resources[resource], node);
}

amount sched_used(const struct sched *sched, size_t resource, uint32_t node)
{
    return sched->resources[resource].used[slot_of(sched, &sched->resources[resource], node)];
}

static uint32_t eligible_below(const struct sched *sched, const struct sched_job *job,
                               uint32_t node)
{
    const struct tree *tree = sched->model.tree;
    if (node == 0)
        return job->counts.eligible;
    uint32_t count = 0;
    for (node = tree->nodes[node].first_replica; node != NO_NODE;
         node = tree_next_replica(tree, node)) {
        uint32_t first = node;
        uint32_t end = node + 1;
        for (unsigned level = tree->nodes[node].level; level < job->spec->level; level++) {
            first = tree->nodes[first].first_child;
            end = tree->nodes[end].first_child;
        }
        for (; first < end; first++)
            count += task_is_open(sched, job, first);
    }
    return count;
}

struct usage sched_usage(const struct sched *sched, size_t resource, uint32_t node)
{
    struct usage usage = {sched_limit(sched, resource, node), sched_used(sched, resource, node), 0};
    for (size_t i = 0; i < sched->jobs.count; i++) {
        const struct sched_job *job = sched->jobs.items[i];
        amount demand;
        if (sched_has_work(job) && job->spec->level >= sched->resources[resource].spec->level &&
            (__builtin_mul_overflow(job->spec->demands[resource], eligible_below(sched, job, node),
                                    &demand) ||
             __builtin_add_overflow(usage.waiting, demand, &usage.waiting)))
            usage.waiting = INT64_MAX;
    }
    return usage;
}
