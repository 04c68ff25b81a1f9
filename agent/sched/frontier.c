#include "agent/sched/frontier.h"

/* An entry in a tournament is a leaf's rank and then its index, so the least comes first. */
#define NO_ENTRY UINT64_MAX

static uint64_t better(uint64_t left, uint64_t right)
{
    return left < right ? left : right;
}

static uint64_t entry_for(const struct tree *tree, uint32_t leaf)
{
    return (uint64_t)tree->nodes[leaf].rank << 32 | leaf;
}

/* Of a node whose children are leaves; or NO_NODE. */
static uint32_t first_open_child(const struct frontier *frontier, uint32_t node)
{
    uint32_t first = frontier->tree->nodes[node].first_child - frontier->first_leaf;
    uint32_t end = tree_children_end(frontier->tree, node) - frontier->first_leaf;
    uint32_t next = bitset_next(&frontier->open, first);
    return next < end ? frontier->first_leaf + next : NO_NODE;
}

/* Whether or not the node itself is blocked. */
static uint64_t best_below(const struct frontier *frontier, uint32_t node)
{
    const struct tree *tree = frontier->tree;
    uint32_t first = tree->nodes[node].first_child;
    if (first == tree_children_end(tree, node))
        return NO_ENTRY;
    if (first < frontier->first_leaf)
        return frontier->tournaments[2 * (size_t)first + 1];
    uint32_t leaf = first_open_child(frontier, node);
    return leaf == NO_NODE ? NO_ENTRY : entry_for(tree, leaf);
}

/* Enters a node's best leaf in its parent's tournament; returns whether the winner changed. */
static bool enter(struct frontier *frontier, uint32_t node, uint32_t parent)
{
    uint32_t first = frontier->tree->nodes[parent].first_child;
    uint64_t *slots = frontier->tournaments + 2 * (size_t)first;
    uint64_t entry = frontier->blocked[node] ? NO_ENTRY : best_below(frontier, node);
    for (uint32_t slot = tree_children_end(frontier->tree, parent) - first + (node - first);;
         slot /= 2) {
        if (slots[slot] == entry)
            return false;
        slots[slot] = entry;
        if (slot == 1)
            return true;
        entry = better(entry, slots[slot ^ 1]);
    }
}

/* Passes on a change below a node, as far as it shows. */
static void propagate(struct frontier *frontier, uint32_t node)
{
    while (node != 0 && !frontier->blocked[node] &&
           enter(frontier, node, frontier->tree->nodes[node].parent))
        node = frontier->tree->nodes[node].parent;
}

static void mark(struct frontier *frontier, uint32_t node, bool open)
{
    uint32_t parent = frontier->tree->nodes[node].parent;
    if (node >= frontier->first_leaf) {
        bitset_put(&frontier->open, node - frontier->first_leaf, open);
    } else {
        frontier->blocked[node] = !open;
        if (!enter(frontier, node, parent))
            return;
    }
    if (node != 0)
        propagate(frontier, parent);
}

void frontier_init(struct frontier *frontier, const struct tree *tree, unsigned level,
                   struct bitset open)
{
    uint32_t first_leaf = tree->level_start[level];
    *frontier =
        (struct frontier){.tree = tree, .first_leaf = first_leaf, .noted = NO_NODE, .open = open};
    frontier->blocked = xcalloc(first_leaf, 1);
    frontier->tournaments = xreallocarray(NULL, first_leaf, 2 * sizeof(uint64_t));
    memset(frontier->tournaments, 0xff, 2 * sizeof(uint64_t) * first_leaf);
    for (uint32_t node = first_leaf; node-- > 1;)
        enter(frontier, node, tree->nodes[node].parent);
}

void frontier_free(struct frontier *frontier)
{
    bitset_free(&frontier->open);
    free(frontier->blocked);
    free(frontier->tournaments);
    *frontier = (struct frontier){0};
}

/* Marking such a node changes no tournament. */
static bool is_cheap_to_mark(const struct frontier *frontier, uint32_t node)
{
    uint32_t parent = frontier->tree->nodes[node].parent;
    return node >= frontier->first_leaf && (node == 0 || parent == 0 || frontier->blocked[parent]);
}

static void note(struct frontier *frontier, uint32_t node)
{
    if (frontier->noted != NO_NODE)
        mark(frontier, frontier->noted, true);
    frontier->noted = node;
    /* The next decision is likely to read this leaf. */
    const struct node *nodes = frontier->tree->nodes;
    bool has_leaves =
        node < frontier->first_leaf && nodes[node].first_child >= frontier->first_leaf;
    uint32_t leaf = has_leaves ? first_open_child(frontier, node) : NO_NODE;
    if (leaf != NO_NODE)
        __builtin_prefetch(&nodes[leaf]);
}

void frontier_set(struct frontier *frontier, uint32_t node, bool open)
{
    if (frontier_is_open(frontier, node) == open)
        return;
    if (node == frontier->noted) {
        frontier->noted = NO_NODE;
    } else if (!open || is_cheap_to_mark(frontier, node)) {
        mark(frontier, node, open);
    } else {
        note(frontier, node);
    }
}

static uint64_t best_of_noted(const struct frontier *frontier)
{
    const struct tree *tree = frontier->tree;
    uint32_t noted = frontier->noted;
    if (noted == NO_NODE)
        return NO_ENTRY;
    for (uint32_t above = tree->nodes[noted].parent; above != 0; above = tree->nodes[above].parent)
        if (frontier->blocked[above])
            return NO_ENTRY;
    return noted < frontier->first_leaf ? best_below(frontier, noted) : entry_for(tree, noted);
}

uint32_t frontier_first(const struct frontier *frontier)
{
    if (frontier->first_leaf == 0)
        return frontier_is_open(frontier, 0) ? 0 : NO_NODE;
    /* The low half of NO_ENTRY is NO_NODE. */
    return (uint32_t)better(best_below(frontier, 0), best_of_noted(frontier));
}
