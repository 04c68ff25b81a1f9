/* Puts a tree's nodes through the filters and placement of a config's jobs. With many nodes or a
 * costly regex that takes long, so it can be done a slice at a time, while another config or tree
 * is still in use. */
#pragma once

#include "agent/config/config.h"

/* Borrows the config and the tree. A zeroed one has nothing to do. */
struct sieve {
    struct config *config;
    struct tree *tree;
    struct bitset *admitted; /* by job */
    size_t job;              /* how far it has got */
    uint32_t node;
};

struct sieve sieve_begin(struct config *config, struct tree *tree);
/* Works until about a monotonic deadline, and returns whether nothing is left. */
bool sieve_advance(struct sieve *sieve, int64_t deadline_ms);
/* Does what is left, gives each job its nodes in place of those of any other tree, and frees the
 * sieve. Returns the config as the scheduler takes it. */
struct model sieve_finish(struct sieve *sieve);
void sieve_free(struct sieve *sieve);
