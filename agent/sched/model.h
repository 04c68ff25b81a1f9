/* What the scheduler schedules: a tree, its resources and the jobs. Built by the config. */
#pragma once

#include "common/base/amount.h"
#include "nodesrc/tree.h"
#include "policies/policy.h"

#define MAX_RESOURCE_IDS 4096

struct node_limit {
    char *node;
    amount limit;
};

struct resource_spec {
    char *name;
    unsigned level;
    amount limit, default_demand;
    ARRAY(struct node_limit) overrides;
    /* An indexed resource has one ID for each whole unit of its limit: the names in ids, or else
     * 0, 1, 2... A demand for it is a whole number or less than one. */
    bool indexed;
    struct strings ids;
};

struct job_spec {
    char *name;
    bool runnable; /* enabled and valid */
    unsigned level;
    double priority;
    amount *demands;           /* by index into the model's resources */
    struct strings depends_on; /* jobs that must be done on the same node name */
    struct strings after_all;  /* jobs that must be runnable, and done everywhere */
    char *infeasible;          /* why no task of it can ever fit, whatever its node; or NULL */
    int64_t reserve_after_ms;  /* negative for never */
    /* The job's filters, asked about each node down to its level. NULL admits them all. */
    bool (*admits)(const struct job_spec *job, const struct tree *tree, uint32_t node);
};

/* The scheduler borrows all of this until the next sched_configure() has returned. A job's level
 * may be any up to MAX_LEVELS + 1; one without nodes gives it no tasks. */
struct model {
    const struct tree *tree;
    const struct policy *policy;
    const struct resource_spec *const *resources;
    size_t resource_count;
    const struct job_spec *const *jobs;
    size_t job_count;
};
