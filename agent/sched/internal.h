/* The scheduler's state, shared by the files of this folder only. */
#pragma once

#include "agent/sched/frontier.h"
#include "agent/sched/sched.h"
#include "agent/sched/wakeups.h"

/* A task is one byte: its state, and these. */
enum { TASK_STATE_MASK = 7, TASK_IN_JOB = 8, TASK_FEASIBLE = 16, TASK_ELIGIBLE = 32 };

/* One resource on all nodes of its level. Replicas share the slot of the first. */
struct resource {
    const struct resource_spec *spec;
    uint32_t first_node, node_count;
    amount ceiling;
    amount *used;
    amount *limits; /* NULL if no node has its own */
    amount *
        *shares; /* if indexed: per node, allocated at first use, how much of each ID is taken */
};

struct need {
    struct resource *resource;
    amount demand;
};

struct sched_job {
    char *name;
    uint8_t *tasks;     /* by the tree's name index */
    struct map absent;  /* the states of names that the tree lacks, each an allocated byte */
    struct map wakeups; /* by node name */
    struct job_counts counts;
    uint64_t last_turn;
    int64_t starved_since; /* SCHED_NEVER unless it is waiting for resources */
    enum doubt doubted;
    bool held, suspended;
    bool hopeful; /* after sched_weigh_hopes() */

    /* Derived from the model. spec is NULL for a job that is left with only runs. */
    const struct job_spec *spec;
    struct bitset usable; /* nodes of its level whose path is admitted and feasible */
    struct frontier frontier;
    ARRAY(struct need) needs; /* by level, top first */
    uint32_t needs_start[MAX_LEVELS + 2];
    ARRAY(struct sched_job *) prerequisites, dependents, after_all;
    ARRAY(uint32_t) bars; /* see sched_bar() */
    char *infeasible_reason;
    uint32_t first_unlisted;
    uint32_t reserve_cursor;
    bool has_level;  /* it has a spec, and its level is one of the tree's */
    bool may_exceed; /* false if no need is over its limit on any node */
    bool lacks_prerequisite;
};

struct sched {
    struct model model;
    struct resource *resources;
    struct map jobs_by_name;
    ARRAY(struct sched_job *) jobs; /* those of the model, in its order */
    LIST_HEAD(, run) runs;
    struct wakeups wakeups;
    uint64_t turn, random_state;

    /* The one task for which slots are kept free: its job, and its path's nodes by level. */
    struct sched_job *reserver;
    uint32_t reserved_path[MAX_LEVELS + 1];

    /* Scratch space for one decision, by candidate. */
    struct candidate *candidates;
    struct sched_job **choices;
};

/* tasks.c: states, counts and eligibility. */
struct sched_job *job_find_or_add(struct sched *sched, const char *name);
void job_forget(struct sched *sched, struct sched_job *job);
bool job_may_start(const struct sched_job *job);
void job_store_absent(struct sched_job *job, const char *node, enum task_state state);
void task_change(struct sched *sched, struct sched_job *job, const char *node,
                 enum task_state state, int64_t due);
/* The same, given what map_find() makes of the node among the tree's names. */
void task_change_known(struct sched *sched, struct sched_job *job, uint32_t name, const char *node,
                       enum task_state state, int64_t due);
/* Makes the eligible task on a node a running one. */
void task_begin(struct sched *sched, struct sched_job *job, uint32_t node);
void task_count(struct sched_job *job, uint8_t task, int change);
/* Whether only its state keeps it from being eligible. */
bool task_is_unhindered(const struct sched_job *job, uint32_t name);
/* Whether a node of the job's level belongs in its frontier. */
bool task_is_open(const struct sched *sched, const struct sched_job *job, uint32_t node);

/* runs.c. A path has a node for each level. A new run has room for its job's holdings. */
struct run *run_new(const struct tree *tree, struct sched_job *job, const uint32_t *path);
void run_stop_borrowing(struct run *run);
void run_free(struct run *run);

/* configure.c */
/* The first need that is over its limit on this one node, or NULL. */
const struct need *job_excessive_need(const struct sched *sched, const struct sched_job *job,
                                      uint32_t node);
void job_clear_derived(struct sched_job *job);

/* resources.c: amounts and IDs. */
void resources_build(struct sched *sched);
void resources_free(struct sched *sched);
amount resource_limit(const struct sched *sched, const struct resource *resource, uint32_t node);
/* The first of the job's demands that does not fit on this one node, or NULL. */
const struct need *resources_lacking(const struct sched *sched, const struct sched_job *job,
                                     uint32_t node);
/* Whether a demand would fit but for reservations and ceilings. */
bool resource_has_room(const struct sched *sched, const struct need *need, uint32_t node);

/* A decision asks this several times for each job, so the plain case is answered here. */
static inline bool resources_fit(const struct sched *sched, const struct sched_job *job,
                                 uint32_t node)
{
    const struct node *at = &sched->model.tree->nodes[node];
    for (uint32_t i = job->needs_start[at->level]; i < job->needs_start[at->level + 1]; i++) {
        const struct resource *resource = job->needs.items[i].resource;
        if (resource->limits || resource->shares || resource->ceiling != INT64_MAX ||
            sched->reserver)
            return !resources_lacking(sched, job, node);
        amount used = resource->used[at->first_replica - resource->first_node];
        if (used + job->needs.items[i].demand > resource->spec->limit)
            return false;
    }
    return true;
}

static inline bool has_bar(const struct sched *sched, const struct sched_job *job, uint32_t node)
{
    for (size_t i = 0; i < job->bars.count; i++)
        if (job->bars.items[i] == sched->model.tree->nodes[node].first_replica)
            return true;
    return false;
}

static inline bool is_over_ceiling(const struct need *need)
{
    const struct resource *resource = need->resource;
    if (resource->ceiling == INT64_MAX)
        return false;
    return *resource->used + need->demand > resource->ceiling &&
           (*resource->used || !resource->ceiling);
}

/* Takes them on each node of a new run's path, and fills in its holdings. */
void resources_take(struct sched *sched, struct run *run, const uint32_t *path);
void resources_give_back(struct holding *holding);
/* node must be the first of its replicas. */
void resources_charge(struct holding *holding, struct resource *resource, uint32_t node);

/* recount.c. Call it once the resources are built and the jobs have their specs. */
void recount_runs(struct sched *sched, const struct model *earlier);

/* sched.c: starts the task on a node whose whole path has room for it. */
struct run *sched_start(struct sched *sched, struct sched_job *job, uint32_t leaf);
/* Lets every job that now fits on a node, or its replicas, look there again. */
void sched_wake(struct sched *sched, uint32_t node);

/* reserve.c */
void reserve_update(struct sched *sched, int64_t now);
void reserve_drop(struct sched *sched);
/* What others must leave free of a resource on a node. */
amount reserve_demand(const struct sched *sched, const struct resource *resource, uint32_t node);
