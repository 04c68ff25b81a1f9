/* The tree of nodes. A draft collects nodes; a tree is the finished, unchanging result.
 *
 * In a tree, node 0 is the instance, each level is one run of indices, and so are each node's
 * children, in node order. Nodes of one level that share a name are replicas. */
#pragma once

#include "common/base/array.h"
#include "common/base/map.h"

/* Listed levels; the instance is level 0 and comes on top of these. */
#define MAX_LEVELS 16
#define NO_NODE UINT32_MAX

enum node_order { ORDER_RANDOM, ORDER_ORIGINAL, ORDER_LEXICOGRAPHIC };

/* What a time node has beyond its name. */
struct moment {
    int64_t time; /* the scheduled time that is part of the name, or -1 */
    struct strings tags;
    bool has_expired; /* its nodes have stopped being enabled since the time that the build was
                         given */
};

struct draft_node {
    uint32_t name, parent;
    uint32_t moment; /* index + 1, or 0 */
    uint8_t level;
    bool enabled : 1;
    bool foreign : 1;   /* only a path to our nodes: its tasks belong to another agent */
    bool has_tags : 1;  /* the moment is its own, and not an ancestor's */
    bool unlisted : 1;  /* it may have children that are not known */
    bool contested : 1; /* it is foreign only until some listing shows whose it is */
    bool listed : 1;    /* it, or a node above it, comes from a listing */
};

struct draft {
    struct map names;
    ARRAY(struct draft_node) nodes; /* parents before children */
    ARRAY(struct moment) moments;
};

struct node {
    uint32_t name; /* index into the tree's names */
    uint32_t parent;
    uint32_t first_child;
    uint32_t rank;          /* place in node order among the nodes of its level */
    uint32_t first_replica; /* itself, unless an earlier node of its level has its name */
    uint32_t next_namesake; /* the next node with this name, on any level */
    uint32_t moment;
    uint8_t level;
    bool enabled, foreign;
    bool has_tags : 1, unlisted : 1, contested : 1;
};

struct tree {
    struct map names;
    uint32_t count;
    struct node *nodes; /* and one more, which ends the last node's children */
    uint32_t level_start[MAX_LEVELS + 2];
    uint32_t *by_rank;       /* at level_start + rank */
    uint32_t *first_by_name; /* at the name's index */
    struct moment *moments;
    size_t moment_count;
    int64_t built_at; /* epoch seconds: the time that its time nodes are for */
};

/* Starts a draft with its instance node. */
void draft_init(struct draft *draft, const char *instance);
/* Adds an enabled node, and returns its index in the draft. */
uint32_t draft_add(struct draft *draft, uint32_t parent, const char *name);
const char *draft_name(const struct draft *draft, uint32_t node);
void draft_free(struct draft *draft);

/* Consumes the draft. The seed matters to ORDER_RANDOM alone. */
struct tree *tree_from_draft(struct draft *draft, enum node_order order, uint64_t seed);
void tree_free(struct tree *tree);

const char *tree_name(const struct tree *tree, uint32_t node);
/* The same, but faster for a caller that goes through a large tree in order. */
const char *tree_name_in_turn(const struct tree *tree, uint32_t node);
/* The first node with that name index on a level, or NO_NODE; MAP_NONE gives NO_NODE. */
uint32_t tree_on_level(const struct tree *tree, unsigned level, uint32_t name);
uint32_t tree_find(const struct tree *tree, unsigned level, const char *name);
/* The first node with that name on any level, or NO_NODE. */
uint32_t tree_find_anywhere(const struct tree *tree, const char *name);
/* The node's own tags, or NULL. */
const struct strings *tree_tags(const struct tree *tree, uint32_t node);
/* The scheduled time that the node's name is tied to, or -1. */
int64_t tree_time(const struct tree *tree, uint32_t node);

/* Whether the node is a time node that has just expired. */
static inline bool tree_has_expired(const struct tree *tree, uint32_t node)
{
    return tree->nodes[node].has_tags && tree->moments[tree->nodes[node].moment - 1].has_expired;
}

static inline uint32_t tree_next_replica(const struct tree *tree, uint32_t node)
{
    uint32_t next = tree->nodes[node].next_namesake;
    return next < tree->level_start[tree->nodes[node].level + 1] ? next : NO_NODE;
}

static inline uint32_t tree_children_end(const struct tree *tree, uint32_t node)
{
    return tree->nodes[node + 1].first_child;
}

static inline uint32_t tree_level_size(const struct tree *tree, unsigned level)
{
    return tree->level_start[level + 1] - tree->level_start[level];
}
