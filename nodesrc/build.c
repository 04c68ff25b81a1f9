#include "common/base/hash.h"
#include "common/base/text.h"
#include "nodesrc/source.h"

#include <inttypes.h>

enum { BELOW_OWN_NAME = 1, BELOW_LESSER_NAME = 2, BELOW_GREATER_NAME = 4 };

uint32_t growth_next_parent(const struct growth *growth, const struct source *source, uint32_t from)
{
    for (; from < growth->draft.nodes.count; from++)
        if (growth->draft.nodes.items[from].level == source->parent_level)
            return from;
    return NO_NODE;
}

static bool check_room(const struct growth *growth, double more, struct error *error)
{
    return (double)growth->draft.nodes.count + more <=
               (double)growth->plan->max_nodes + growth->extra_room ||
           FAIL(error, "there would be more nodes than the limit of %" PRId64 " (agent.max_nodes)",
                growth->plan->max_nodes);
}

bool growth_reserve(const struct growth *growth, const struct source *source, double per_parent,
                    struct error *error)
{
    double parents = 0;
    for (uint32_t at = 0; (at = growth_next_parent(growth, source, at)) != NO_NODE; at++)
        parents++;
    return check_room(growth, parents * per_parent, error);
}

static bool is_in_share(const struct partition *partition, const char *name)
{
    return hash_text(0, name) % (uint64_t)partition->count == (uint64_t)partition->index;
}

static bool partition_keeps(struct growth *growth, uint32_t parent, const char *name)
{
    const struct plan *plan = growth->plan;
    if (plan->partition.count)
        return is_in_share(&plan->partition, name);
    int order = strcmp(name, plan->instance);
    growth->saw_lesser_name = growth->saw_lesser_name || order < 0;
    for (uint32_t at = parent; at != NO_NODE; at = growth->draft.nodes.items[at].parent) {
        uint32_t index = growth->draft.nodes.items[at].name;
        while (growth->below.length <= index)
            buf_add_char(&growth->below, 0);
        ((unsigned char *)growth->below.data)[index] |= order < 0 ? BELOW_LESSER_NAME
                                                        : order   ? BELOW_GREATER_NAME
                                                                  : BELOW_OWN_NAME;
    }
    return order == 0;
}

/* A bad name that the config itself makes fails the build. One that a listing has led to costs only
 * its parent's completeness, since it may appear at any time. */
static bool refuse_name(struct growth *growth, uint32_t parent, const struct error *error)
{
    struct draft_node *node = &growth->draft.nodes.items[parent];
    const char *name = draft_name(&growth->draft, parent);
    if (!growth->source->kind->list && !node->listed)
        return false;
    node->unlisted = true;
    if (!map_has(&growth->build->bad_names, name))
        map_put(&growth->build->bad_names, name,
                xformat("%s, under \"%.100s\": %s", growth->source->label, name, error->text));
    return true;
}

bool growth_add(struct growth *growth, uint32_t parent, const char *name, bool enabled,
                uint32_t *added, struct error *error)
{
    *added = NO_NODE;
    if (!*name || strlen(name) > MAX_NAME_BYTES) {
        if (*name)
            error_set(error, "the node name \"%.40s...\" is over the limit of 1,024 bytes", name);
        else
            error_set(error, "a node name is empty");
        return refuse_name(growth, parent, error);
    }
    unsigned level = growth->draft.nodes.items[parent].level + 1U;
    if (level == growth->plan->partition.level && !partition_keeps(growth, parent, name))
        return true;
    if (!check_room(growth, 1, error))
        return false;
    *added = draft_add(&growth->draft, parent, name);
    growth->draft.nodes.items[*added].enabled = enabled;
    growth->draft.nodes.items[*added].listed =
        growth->source->kind->list || growth->draft.nodes.items[parent].listed;
    return true;
}

/* Under a partition by name, a name that is not listed yet may make another agent the owner of the
 * nodes above it. Marks those, and returns whether there is any such gap. */
static bool mark_contested(struct growth *growth)
{
    struct draft_node *nodes = growth->draft.nodes.items;
    for (uint32_t i = (uint32_t)growth->draft.nodes.count;
         !growth->plan->partition.count && i-- > 0;) {
        nodes[i].contested = nodes[i].contested ||
                             (nodes[i].unlisted && nodes[i].level < growth->plan->partition.level);
        if (i && nodes[i].contested)
            nodes[nodes[i].parent].contested = true;
    }
    bool any = nodes[0].contested;
    nodes[0].contested = false;
    return any;
}

/* Every agent sees the nodes above the partition's level, so each needs one owner: the share that
 * its name hashes to, or the agent whose name sorts first below it (or first of all, if none is).
 */
static bool assign_ancestors(struct growth *growth, struct error *error)
{
    const struct plan *plan = growth->plan;
    bool has_gap = mark_contested(growth);
    bool found_own = false;
    for (uint32_t i = 1; i < growth->draft.nodes.count; i++) {
        struct draft_node *node = &growth->draft.nodes.items[i];
        found_own = found_own || node->level == plan->partition.level;
        if (node->level >= plan->partition.level)
            continue;
        int below =
            node->name < growth->below.length ? (unsigned char)growth->below.data[node->name] : 0;
        if (plan->partition.count)
            node->foreign = !is_in_share(&plan->partition, draft_name(&growth->draft, i));
        else
            node->foreign =
                below ? (below & ~BELOW_GREATER_NAME) != BELOW_OWN_NAME : growth->saw_lesser_name;
        node->contested = (node->contested || (has_gap && !below)) &&
                          !(below ? below & BELOW_LESSER_NAME : growth->saw_lesser_name);
        node->foreign = node->foreign || node->contested;
    }
    return found_own || has_gap || plan->partition.count ||
           FAIL(error,
                "partition: no node on level \"%s\" has this agent's name, \"%s\"; set --name to "
                "one that does",
                plan->levels.items[plan->partition.level], plan->instance);
}

/* Two nodes that one source lists under parents of different names are seldom meant as replicas. */
static void warn_of_replicas(const struct source *source, const struct growth *growth,
                             uint32_t first_added)
{
    const struct draft *draft = &growth->draft;
    if (draft->names.count == draft->nodes.count)
        return;
    uint32_t *seen_at = xcalloc(draft->names.count, sizeof *seen_at);
    for (uint32_t i = first_added; i < draft->nodes.count; i++) {
        const struct draft_node *node = &draft->nodes.items[i];
        uint32_t earlier = seen_at[node->name];
        uint32_t other = earlier ? draft->nodes.items[earlier].parent : node->parent;
        if (draft->nodes.items[other].name != draft->nodes.items[node->parent].name) {
            strings_take(
                &growth->build->warnings,
                xformat("%s: \"%s\" is under both \"%s\" and \"%s\", so they are replicas that "
                        "share one status, and a job runs on only one of them; to keep them apart, "
                        "add \"format\": \"{parent}.{name}\" to the source's prefs",
                        source->label, draft_name(draft, i), draft_name(draft, other),
                        draft_name(draft, node->parent)));
            break;
        }
        seen_at[node->name] = i;
    }
    free(seen_at);
}

static bool grow_from_listings(size_t index, struct growth *growth, struct error *error)
{
    struct build *build = growth->build;
    const struct map *listings = &build->listings->by_source.items[index].by_parent;
    uint32_t first_added = (uint32_t)growth->draft.nodes.count;
    for (uint32_t parent = 0;
         (parent = growth_next_parent(growth, growth->source, parent)) != NO_NODE; parent++) {
        struct listing *listing = map_get(listings, draft_name(&growth->draft, parent));
        build->waiting = build->waiting || !listing || !listing->tried;
        if (!listing || !listing->known)
            growth->draft.nodes.items[parent].unlisted = true;
        if (!listing) {
            ARRAY_PUSH(build->wanted,
                       (struct wanted_listing){index, xstrdup(draft_name(&growth->draft, parent))});
            continue;
        }
        listing->used = true;
        uint32_t added;
        for (size_t at = 0; at < listing->names.length; at += strlen(listing->names.data + at) + 1)
            if (!growth_add(growth, parent, listing->names.data + at, true, &added, error))
                return false;
    }
    warn_of_replicas(growth->source, growth, first_added);
    return true;
}

static void clear_wanted(struct build *build)
{
    for (size_t i = 0; i < build->wanted.count; i++)
        free(build->wanted.items[i].parent);
    ARRAY_FREE(build->wanted);
}

void build_clear(struct build *build)
{
    clear_wanted(build);
    map_free(&build->bad_names, free);
    strings_free(&build->warnings);
}

void build_run(struct build *build)
{
    const struct plan *plan = build->plan;
    struct growth growth = {.plan = plan, .build = build};
    draft_init(&growth.draft, plan->instance);
    build_clear(build);
    build->tree = NULL;
    build->waiting = false;
    build->next_change = INT64_MAX;

    bool ok = true;
    for (size_t i = 0; ok && i < plan->sources.count; i++) {
        growth.source = &plan->sources.items[i];
        if (growth.source->kind->grow)
            ok = growth.source->kind->grow(growth.source, &growth, &build->error);
        else
            ok = grow_from_listings(i, &growth, &build->error);
        if (!ok)
            error_set(&build->error, "%s: %s", growth.source->label, build->error.text);
    }
    bool withheld = build->waiting && build->patient;
    if (ok && !withheld && plan->partition.level)
        ok = assign_ancestors(&growth, &build->error);
    if (ok && !withheld) {
        build->tree = tree_from_draft(&growth.draft, plan->order, build->seed);
        build->tree->built_at = build->now;
    }
    build->failed = !ok;
    draft_free(&growth.draft);
    buf_free(&growth.below);
}

void build_update_listings(struct build *build, struct listings *listings)
{
    /* One that failed has not looked at all that it needs. */
    if (!build->failed)
        listings_drop_unused(listings);
    for (size_t i = 0; i < build->wanted.count; i++)
        listings_at(&listings->by_source.items[build->wanted.items[i].source],
                    build->wanted.items[i].parent);
    clear_wanted(build);
}

static void fetch_untried(const struct source *source, const struct map *listings)
{
    for (uint32_t i = 0; i < listings->count; i++) {
        struct listing *listing = map_value(listings, i);
        if (listing->tried)
            continue;
        struct fetch fetch = {.parent = xstrdup(map_key(listings, i))};
        fetch_run(&fetch, source, -1);
        fetch_store(&fetch, listing);
        fetch_free(&fetch);
    }
}

void build_run_and_fetch(struct build *build, struct listings *listings)
{
    build->patient = true;
    for (build_run(build); !build->tree && !build->failed; build_run(build)) {
        build_update_listings(build, listings);
        for (size_t i = 0; i < build->plan->sources.count; i++)
            fetch_untried(&build->plan->sources.items[i], &listings->by_source.items[i].by_parent);
    }
}

size_t build_collect_errors(const struct build *build, size_t most, struct strings *errors)
{
    size_t count = 0;
    if (build->failed && count++ < most)
        strings_add(errors, build->error.text);
    for (size_t i = 0; i < build->listings->by_source.count; i++) {
        const struct map *listings = &build->listings->by_source.items[i].by_parent;
        for (uint32_t j = 0; j < listings->count; j++) {
            const struct listing *listing = map_value(listings, j);
            if (listing->error && count++ < most)
                strings_add(errors, listing->error);
        }
    }
    for (uint32_t i = 0; i < build->bad_names.count; i++)
        if (count++ < most)
            strings_add(errors, map_value(&build->bad_names, i));
    return count;
}
