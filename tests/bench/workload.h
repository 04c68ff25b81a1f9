/* A made-up model: a regular tree with one resource on each limited level, and jobs that have a
 * task on every leaf and take one of each. */
#pragma once

#include "agent/sched/model.h"

struct workload {
    /* In. By level, where 0 is the instance; a limit of 0 is none. */
    unsigned depth;
    uint32_t children[MAX_LEVELS + 1]; /* of each node of the level above */
    uint32_t limits[MAX_LEVELS + 1];
    uint32_t job_count;
    /* Of a resource on the instance that only the first job takes, which then has the highest
     * priority; 0 for none. */
    uint32_t global_limit;
    const struct policy *policy;

    /* Out. */
    struct model model;
};

/* The model lasts as long as the process. */
void workload_build(struct workload *workload);
uint64_t workload_task_count(const struct workload *workload);
/* The most tasks that the limits allow at once. */
uint32_t workload_slots(const struct workload *workload);
