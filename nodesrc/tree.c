#include "nodesrc/tree.h"

#include "common/base/hash.h"

void draft_init(struct draft *draft, const char *instance)
{
    *draft = (struct draft){0};
    uint32_t name = map_add(&draft->names, instance);
    ARRAY_PUSH(draft->nodes, (struct draft_node){.name = name, .parent = NO_NODE, .enabled = true});
}

uint32_t draft_add(struct draft *draft, uint32_t parent, const char *name)
{
    const struct draft_node *above = &draft->nodes.items[parent];
    struct draft_node node = {
        .parent = parent, .level = (uint8_t)(above->level + 1), .enabled = true};
    /* Only a name that contains its time node's name is sure to expire with it. */
    if (above->moment && strstr(name, draft_name(draft, parent)))
        node.moment = above->moment;
    node.name = map_add(&draft->names, name);
    ARRAY_PUSH(draft->nodes, node);
    return (uint32_t)draft->nodes.count - 1;
}

const char *draft_name(const struct draft *draft, uint32_t node)
{
    return map_key(&draft->names, draft->nodes.items[node].name);
}

static void free_moments(struct moment *moments, size_t count)
{
    for (size_t i = 0; i < count; i++)
        strings_free(&moments[i].tags);
    free(moments);
}

void draft_free(struct draft *draft)
{
    map_free(&draft->names, NULL);
    ARRAY_FREE(draft->nodes);
    free_moments(draft->moments.items, draft->moments.count);
    *draft = (struct draft){0};
}

static int compare_names(const void *left, const void *right, void *draft)
{
    uint32_t a = *(const uint32_t *)left;
    uint32_t b = *(const uint32_t *)right;
    int order = strcmp(draft_name(draft, a), draft_name(draft, b));
    return order ? order : (a > b) - (a < b);
}

static void shuffle(uint32_t *items, uint32_t count, uint64_t *random_state)
{
    for (; count > 1; count--) {
        uint32_t pick = (uint32_t)(random_next(random_state) % count);
        uint32_t last = items[count - 1];
        items[count - 1] = items[pick];
        items[pick] = last;
    }
}

/* Fills level_start, and by_rank with indices into the draft. */
static void rank_nodes(struct tree *tree, struct draft *draft, enum node_order order, uint64_t seed)
{
    uint32_t filled[MAX_LEVELS + 1] = {0};
    for (uint32_t i = 0; i < tree->count; i++)
        tree->level_start[draft->nodes.items[i].level + 1]++;
    for (unsigned level = 0; level <= MAX_LEVELS; level++)
        tree->level_start[level + 1] += tree->level_start[level];
    for (uint32_t i = 0; i < tree->count; i++) {
        unsigned level = draft->nodes.items[i].level;
        tree->by_rank[tree->level_start[level] + filled[level]++] = i;
    }
    for (unsigned level = 1; level <= MAX_LEVELS; level++) {
        uint32_t *nodes = tree->by_rank + tree->level_start[level];
        if (order == ORDER_RANDOM)
            shuffle(nodes, filled[level], &seed);
        else if (order == ORDER_LEXICOGRAPHIC)
            qsort_r(nodes, filled[level], sizeof *nodes, compare_names, draft);
    }
}

/* Moves the nodes to their final indices, level by level, and rewrites by_rank to match. */
static void lay_out(struct tree *tree, const struct draft *draft)
{
    uint32_t *child_counts = xcalloc(tree->count, sizeof *child_counts); /* by draft index */
    uint32_t *moved_to = xcalloc(tree->count, sizeof *moved_to);
    for (uint32_t i = 1; i < tree->count; i++)
        child_counts[draft->nodes.items[i].parent]++;

    uint32_t next_free = 1;
    for (unsigned level = 0; level <= MAX_LEVELS; level++) {
        uint32_t start = tree->level_start[level];
        /* The bottom level has most of the nodes, and need not touch the two arrays. */
        bool is_bottom = tree->level_start[level + 1] == tree->count;
        for (uint32_t rank = 0; rank < tree_level_size(tree, level); rank++) {
            uint32_t old = tree->by_rank[start + rank];
            const struct draft_node *from = &draft->nodes.items[old];
            uint32_t parent = level ? moved_to[from->parent] : NO_NODE;
            /* The parent's count now runs down, so its children fill its range from the start. */
            uint32_t index = 0;
            if (level) {
                bool is_last = parent + 1 == start;
                uint32_t end =
                    is_last ? tree->level_start[level + 1] : tree_children_end(tree, parent);
                index = end - child_counts[from->parent]--;
            }
            tree->nodes[index] = (struct node){
                .name = from->name,
                .parent = parent,
                .first_child = is_bottom ? 0 : child_counts[old],
                .rank = rank,
                .moment = from->moment,
                .level = from->level,
                .enabled = from->enabled,
                .foreign = from->foreign,
                .has_tags = from->has_tags,
                .unlisted = from->unlisted,
                .contested = from->contested,
            };
            tree->by_rank[start + rank] = index;
            if (!is_bottom)
                moved_to[old] = index;
        }
        /* So far first_child holds a count. */
        for (uint32_t index = start; index < tree->level_start[level + 1]; index++) {
            uint32_t count = tree->nodes[index].first_child;
            tree->nodes[index].first_child = next_free;
            next_free += count;
        }
    }
    tree->nodes[tree->count].first_child = next_free;
    free(child_counts);
    free(moved_to);
}

static void link_namesakes(struct tree *tree)
{
    tree->first_by_name = xreallocarray(NULL, tree->names.count, sizeof *tree->first_by_name);
    memset(tree->first_by_name, 0xff, tree->names.count * sizeof *tree->first_by_name);
    for (uint32_t i = tree->count; i-- > 0;) {
        tree->nodes[i].first_replica = i;
        tree->nodes[i].next_namesake = tree->first_by_name[tree->nodes[i].name];
        tree->first_by_name[tree->nodes[i].name] = i;
    }
    for (uint32_t i = 0; i < tree->count; i++)
        if (tree_next_replica(tree, i) != NO_NODE)
            tree->nodes[tree->nodes[i].next_namesake].first_replica = tree->nodes[i].first_replica;
}

struct tree *tree_from_draft(struct draft *draft, enum node_order order, uint64_t seed)
{
    struct tree *tree = xcalloc(1, sizeof *tree);
    tree->count = (uint32_t)draft->nodes.count;
    tree->nodes = xcalloc(tree->count + 1, sizeof *tree->nodes);
    tree->by_rank = xcalloc(tree->count, sizeof *tree->by_rank);
    rank_nodes(tree, draft, order, seed);
    lay_out(tree, draft);
    tree->names = draft->names;
    tree->moments = draft->moments.items;
    tree->moment_count = draft->moments.count;
    ARRAY_FREE(draft->nodes);
    *draft = (struct draft){0};
    link_namesakes(tree);
    return tree;
}

void tree_free(struct tree *tree)
{
    if (!tree)
        return;
    map_free(&tree->names, NULL);
    free(tree->nodes);
    free(tree->by_rank);
    free(tree->first_by_name);
    free_moments(tree->moments, tree->moment_count);
    free(tree);
}

const char *tree_name(const struct tree *tree, uint32_t node)
{
    return map_key(&tree->names, tree->nodes[node].name);
}

/* Under a random node order, the names of neighbours lie far apart. */
const char *tree_name_in_turn(const struct tree *tree, uint32_t node)
{
    enum { AHEAD = 8 };
    if (node + 2 * AHEAD < tree->count) {
        __builtin_prefetch(&tree->names.offsets[tree->nodes[node + 2 * AHEAD].name]);
        __builtin_prefetch(tree_name(tree, node + AHEAD));
    }
    return tree_name(tree, node);
}

uint32_t tree_on_level(const struct tree *tree, unsigned level, uint32_t name)
{
    uint32_t node = name == MAP_NONE ? NO_NODE : tree->first_by_name[name];
    while (node < tree->level_start[level])
        node = tree->nodes[node].next_namesake;
    return node < tree->level_start[level + 1] ? node : NO_NODE;
}

uint32_t tree_find(const struct tree *tree, unsigned level, const char *name)
{
    return tree_on_level(tree, level, map_find(&tree->names, name));
}

uint32_t tree_find_anywhere(const struct tree *tree, const char *name)
{
    uint32_t index = map_find(&tree->names, name);
    return index == MAP_NONE ? NO_NODE : tree->first_by_name[index];
}

const struct strings *tree_tags(const struct tree *tree, uint32_t node)
{
    return tree->nodes[node].has_tags ? &tree->moments[tree->nodes[node].moment - 1].tags : NULL;
}

int64_t tree_time(const struct tree *tree, uint32_t node)
{
    return tree->nodes[node].moment ? tree->moments[tree->nodes[node].moment - 1].time : -1;
}
