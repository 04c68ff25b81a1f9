/* A scheduler over one flat level of nodes, with two resources on the instance, for scenario tests.
 */
#pragma once

#include "agent/sched/sched.h"

#define STAGE_JOBS 3

struct stage {
    struct sched *sched;
    struct model model;
    struct resource_spec resources[2];
    struct job_spec
        jobs[STAGE_JOBS]; /* named a, b and c; each starts out demanding 1 of the first resource */
    amount demands[STAGE_JOBS][2];
    const struct resource_spec *resource_list[2];
    const struct job_spec *job_list[STAGE_JOBS];
};

/* Both limits start at 1. Adjust the specs, then call stage_apply(). */
void stage_init(struct stage *stage, const struct policy *policy, size_t job_count,
                uint32_t node_count);
void stage_apply(struct stage *stage);
void stage_free(struct stage *stage);
/* The first letter of a run's job, or '-' for NULL. */
char job_letter(const struct run *run);
