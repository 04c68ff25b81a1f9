/* Random trees, limits and jobs, each given both to the brute-force scheduler and to the real one.
 */
#pragma once

#include "tests/unit/brute.h"

/* A job_spec with what its filter needs. */
struct world_job {
    struct job_spec spec;
    struct brute_job brute;
};

/* What one sched_configure() borrows. */
struct world_model {
    ARRAY(struct resource_spec *) resources;
    ARRAY(struct world_job *) jobs;
};

struct world {
    uint64_t random;
    struct brute brute;
    const struct policy *policy;
    enum node_order order;
    bool reserving;

    struct sched *sched;
    struct tree *tree;
    struct world_model model;
};

struct short_name {
    char text[8];
};

/* Nodes are named as "b07": the level's letter and a number. Jobs are "j3", resources "b1". */
struct short_name world_node_name(int level, int name);
struct short_name world_job_name(int job);

/* From 0 to count - 1. */
int world_draw(struct world *world, int count);
void world_init(struct world *world, uint64_t seed);
/* Changes the tree, a resource, a job, or all of them, and tells the real scheduler. */
void world_change(struct world *world, bool everything);
void world_free(struct world *world);
