/* Why a task is not running, by the scheduler's own checks. */
#pragma once

#include "agent/sched/sched.h"

enum obstacle_kind {
    OBSTACLE_NONE,
    OBSTACLE_DISABLED_NODE,
    OBSTACLE_FILTER,
    OBSTACLE_PARTITION,
    OBSTACLE_INFEASIBLE,
    OBSTACLE_INFEASIBLE_JOB, /* for the reason in its spec */
    OBSTACLE_DEPENDENCY,
    OBSTACLE_FULL,
    OBSTACLE_CEILING,
    OBSTACLE_RESERVED,
    OBSTACLE_KINDS,
};

struct obstacle {
    enum obstacle_kind kind;
    uint32_t node;   /* where on the task's path it is */
    size_t resource; /* infeasible, full, ceiling and reserved: index into the model's */
    const char *job; /* dependency and reserved */
};

/* What stands between a task and a start, apart from its state and what holds its whole job. leaf
 * is the first node with the task's name on the job's level. */
struct obstacle sched_obstacle(const struct sched *sched, const struct sched_job *job,
                               uint32_t leaf);

/* A job is hopeful if some of its tasks may yet run with no change of config and no forgiveness.
 * The first call works that out for every job. */
void sched_weigh_hopes(struct sched *sched);
bool sched_is_hopeful(const struct sched_job *job);
