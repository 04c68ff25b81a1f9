/* For one job: which of its tasks comes first in node order, among those not known to be blocked.
 *
 * The nodes of the job's level are its leaves. A leaf is open while its task is eligible and has
 * not been found short of a resource on the leaf itself. A node above is blocked from the time it
 * is found short until it frees something, and hides its whole subtree meanwhile; that is why a
 * decision never scans. Each node above the leaves knows the best rank below it: from a bit set if
 * its children are leaves, which lie in rank order, and otherwise from a tournament among them. */
#pragma once

#include "agent/sched/bitset.h"
#include "nodesrc/tree.h"

struct frontier {
    const struct tree *tree;
    unsigned level;
    uint32_t first_leaf;
    struct bitset open;
    uint8_t *blocked;      /* by node */
    uint32_t *tournaments; /* a parent's is twice as long as its children, and starts at twice their
                              first index */
};

/* is_open says which leaves start out open. */
void frontier_init(struct frontier *frontier, const struct tree *tree, unsigned level,
                   bool (*is_open)(const void *context, uint32_t leaf), const void *context);
void frontier_free(struct frontier *frontier);

/* Opens or closes a leaf; unblocks or blocks a node above. The instance is never blocked. */
void frontier_set(struct frontier *frontier, uint32_t node, bool open);
bool frontier_is_open(const struct frontier *frontier, uint32_t node);
/* The first open leaf with nothing blocked above it, or NO_NODE. */
uint32_t frontier_first(const struct frontier *frontier);
