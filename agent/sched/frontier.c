#include "agent/sched/frontier.h"

#define NO_RANK UINT32_MAX

static uint32_t best_below(const struct frontier *frontier, uint32_t node)
{
    const struct tree *tree = frontier->tree;
    uint32_t first = tree->nodes[node].first_child;
    uint32_t end = tree_children_end(tree, node);
    if (first == end || frontier->blocked[node])
        return NO_RANK;
    if (first < frontier->first_leaf)
        return frontier->tournaments[2 * (size_t)first + 1];
    uint32_t leaf = bitset_next(&frontier->open, first - frontier->first_leaf);
    return leaf < end - frontier->first_leaf ? tree->nodes[frontier->first_leaf + leaf].rank
                                             : NO_RANK;
}

/* Enters a node's best rank in its parent's tournament; returns whether the winner changed. */
static bool enter(struct frontier *frontier, uint32_t node, uint32_t parent)
{
    uint32_t first = frontier->tree->nodes[parent].first_child;
    uint32_t *slots = frontier->tournaments + 2 * (size_t)first;
    uint32_t rank = best_below(frontier, node);
    for (uint32_t slot = tree_children_end(frontier->tree, parent) - first + (node - first);;
         slot /= 2) {
        if (slots[slot] == rank)
            return false;
        slots[slot] = rank;
        if (slot == 1)
            return true;
        rank = slots[slot ^ 1] < rank ? slots[slot ^ 1] : rank;
    }
}

static void propagate(struct frontier *frontier, uint32_t node)
{
    while (node != 0 && enter(frontier, node, frontier->tree->nodes[node].parent))
        node = frontier->tree->nodes[node].parent;
}

void frontier_init(struct frontier *frontier, const struct tree *tree, unsigned level,
                   bool (*is_open)(const void *context, uint32_t leaf), const void *context)
{
    uint32_t first_leaf = tree->level_start[level];
    *frontier = (struct frontier){.tree = tree, .level = level, .first_leaf = first_leaf};
    frontier->blocked = xcalloc(first_leaf, 1);
    frontier->tournaments = xreallocarray(NULL, first_leaf, 2 * sizeof(uint32_t));
    memset(frontier->tournaments, 0xff, 2 * sizeof(uint32_t) * first_leaf);
    bitset_init(&frontier->open, tree_level_size(tree, level));
    for (uint32_t leaf = first_leaf; leaf < tree->level_start[level + 1]; leaf++)
        if (is_open(context, leaf))
            bitset_put(&frontier->open, leaf - first_leaf, true);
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

bool frontier_is_open(const struct frontier *frontier, uint32_t node)
{
    return node < frontier->first_leaf ? !frontier->blocked[node]
                                       : bitset_has(&frontier->open, node - frontier->first_leaf);
}

void frontier_set(struct frontier *frontier, uint32_t node, bool open)
{
    if (frontier_is_open(frontier, node) == open)
        return;
    if (node < frontier->first_leaf) {
        frontier->blocked[node] = !open;
        propagate(frontier, node);
        return;
    }
    bitset_put(&frontier->open, node - frontier->first_leaf, open);
    if (node != 0)
        propagate(frontier, frontier->tree->nodes[node].parent);
}

uint32_t frontier_first(const struct frontier *frontier)
{
    if (frontier->level == 0)
        return frontier_is_open(frontier, 0) ? 0 : NO_NODE;
    uint32_t rank = best_below(frontier, 0);
    return rank == NO_RANK ? NO_NODE : frontier->tree->by_rank[frontier->first_leaf + rank];
}
