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
    return (double)growth->draft.nodes.count + more <= (double)growth->plan->max_nodes ||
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

bool growth_add(struct growth *growth, uint32_t parent, const char *name, bool enabled,
                uint32_t *added, struct error *error)
{
    *added = NO_NODE;
    if (!*name)
        return FAIL(error, "a node name is empty");
    if (strlen(name) > MAX_NAME_BYTES)
        return FAIL(error, "the node name \"%.40s...\" is over the limit of 1,024 bytes", name);
    unsigned level = growth->draft.nodes.items[parent].level + 1U;
    if (level == growth->plan->partition.level && !partition_keeps(growth, parent, name))
        return true;
    if (!check_room(growth, 1, error))
        return false;
    *added = draft_add(&growth->draft, parent, name);
    growth->draft.nodes.items[*added].enabled = enabled;
    return true;
}

/* Every agent sees the nodes above the partition's level, so each needs one owner: the share that
 * its name hashes to, or the agent whose name sorts first below it (or first of all, if none is).
 */
static bool assign_ancestors(struct growth *growth, struct error *error)
{
    const struct plan *plan = growth->plan;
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
    }
    return found_own || plan->partition.count ||
           FAIL(error,
                "partition: no node on level \"%s\" has this agent's name, \"%s\"; set --name to "
                "one that does",
                plan->levels.items[plan->partition.level], plan->instance);
}

static struct listing *use_listing(struct map *listings, const char *parent)
{
    struct listing *listing = map_slot(listings, parent, sizeof *listing);
    listing->used = true;
    return listing;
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

static bool grow_from_listings(const struct source *source, struct map *listings,
                               struct growth *growth, struct error *error)
{
    uint32_t first_added = (uint32_t)growth->draft.nodes.count;
    for (uint32_t parent = 0; (parent = growth_next_parent(growth, source, parent)) != NO_NODE;
         parent++) {
        const struct listing *listing = use_listing(listings, draft_name(&growth->draft, parent));
        growth->build->waiting = growth->build->waiting || !listing->known;
        uint32_t added;
        for (size_t at = 0; at < listing->names.length; at += strlen(listing->names.data + at) + 1)
            if (!growth_add(growth, parent, listing->names.data + at, true, &added, error))
                return false;
    }
    warn_of_replicas(source, growth, first_added);
    return true;
}

static void free_listing(void *context)
{
    struct listing *listing = context;
    buf_free(&listing->names);
    free(listing->error);
    free(listing);
}

static void drop_unused_listings(struct listings *listings)
{
    for (struct map *map = listings->by_source; map < listings->by_source + listings->count;
         map++) {
        for (uint32_t i = map->count; i-- > 0;) {
            struct listing *listing = map_value(map, i);
            if (listing->used)
                listing->used = false;
            else
                free_listing(map_remove(map, map_key(map, i)));
        }
    }
}

void build_run(struct build *build)
{
    const struct plan *plan = build->plan;
    struct growth growth = {.plan = plan, .build = build};
    draft_init(&growth.draft, plan->instance);
    build->tree = NULL;
    build->waiting = false;
    build->next_change = INT64_MAX;
    strings_free(&build->warnings);

    bool ok = true;
    for (size_t i = 0; ok && i < plan->sources.count; i++) {
        const struct source *source = &plan->sources.items[i];
        if (source->kind->grow)
            ok = source->kind->grow(source, &growth, &build->error);
        else
            ok = grow_from_listings(source, &build->listings->by_source[i], &growth, &build->error);
        if (!ok)
            error_set(&build->error, "%s: %s", source->label, build->error.text);
    }
    drop_unused_listings(build->listings);
    if (ok && !build->waiting && plan->partition.level)
        ok = assign_ancestors(&growth, &build->error);
    if (ok && !build->waiting)
        build->tree = tree_from_draft(&growth.draft, plan->order, build->seed);
    build->failed = !ok;
    draft_free(&growth.draft);
    buf_free(&growth.below);
}

static bool fetch_unknown(const struct source *source, const struct map *listings,
                          struct error *error)
{
    for (uint32_t i = 0; i < listings->count; i++) {
        struct listing *listing = map_value(listings, i);
        if (listing->known)
            continue;
        struct fetch fetch = {.parent = xstrdup(map_key(listings, i))};
        fetch_run(&fetch, source, -1);
        fetch_store(&fetch, listing);
        fetch_free(&fetch);
        if (listing->error)
            return FAIL(error, "%s", listing->error);
    }
    return true;
}

void build_run_and_fetch(struct build *build)
{
    for (build_run(build); !build->tree && !build->failed; build_run(build)) {
        for (size_t i = 0; i < build->plan->sources.count; i++) {
            build->failed = !fetch_unknown(&build->plan->sources.items[i],
                                           &build->listings->by_source[i], &build->error);
            if (build->failed)
                return;
        }
    }
}

void listings_init(struct listings *listings, const struct plan *plan)
{
    listings->count = plan->sources.count;
    listings->by_source = xcalloc(listings->count, sizeof *listings->by_source);
}

void listings_free(struct listings *listings)
{
    for (size_t i = 0; i < listings->count; i++)
        map_free(&listings->by_source[i], free_listing);
    free(listings->by_source);
}

void fetch_run(struct fetch *fetch, const struct source *source, int cancel_fd)
{
    struct error error;
    if (!source->kind->list(source, fetch->parent, cancel_fd, &fetch->names, &error))
        fetch->error = xformat("%s, under \"%s\": %s", source->label, fetch->parent, error.text);
}

bool fetch_store(struct fetch *fetch, struct listing *listing)
{
    replace_string(&listing->error, fetch->error);
    if (fetch->error || (listing->known && buf_equal(&fetch->names, &listing->names)))
        return false;
    buf_free(&listing->names);
    listing->names = fetch->names;
    fetch->names = (struct buf){0};
    listing->known = true;
    return true;
}

void fetch_free(struct fetch *fetch)
{
    free(fetch->parent);
    buf_free(&fetch->names);
    free(fetch->error);
}
