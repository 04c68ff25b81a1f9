/* For one job: which of its tasks comes first in node order, among those not known to be blocked.
 *
 * The nodes of the job's level are its leaves. A leaf is open while its task is eligible and has
 * not been found short of a resource on the leaf itself. A node above is blocked from the time it
 * is found short until it frees something, and hides its whole subtree meanwhile; that is why a
 * decision never scans. Each node above the leaves knows the best leaf below it: from a bit set if
 * its children are leaves, which lie in rank order, and otherwise from a tournament among them.
 *
 * A node that frees a slot is nearly always full again a moment later. So the latest to open is
 * only noted, and the tournaments hear of it if it is still open when the next one opens. */
#pragma once

#include "agent/sched/bitset.h"
#include "nodesrc/tree.h"

struct frontier {
    const struct tree *tree;
    uint32_t first_leaf;
    uint32_t noted; /* open, though not marked so; or NO_NODE */
    struct bitset open;
    uint8_t *blocked;      /* by node */
    uint64_t *tournaments; /* a parent's is twice as long as its children, and starts at twice their
                              first index */
};

/* Takes over the set of open leaves, which are numbered from the level's first. */
void frontier_init(struct frontier *frontier, const struct tree *tree, unsigned level,
                   struct bitset open);
void frontier_free(struct frontier *frontier);

/* Opens or closes a leaf; unblocks or blocks a node above. The instance is never blocked. */
void frontier_set(struct frontier *frontier, uint32_t node, bool open);
/* The first open leaf with nothing blocked above it, or NO_NODE. */
uint32_t frontier_first(const struct frontier *frontier);

static inline bool frontier_is_open(const struct frontier *frontier, uint32_t node)
{
    if (node == frontier->noted)
        return true;
    return node < frontier->first_leaf ? !frontier->blocked[node]
                                       : bitset_has(&frontier->open, node - frontier->first_leaf);
}
