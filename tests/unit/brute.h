/* A brute-force scheduler, to check the real one against. It shares no code with it, keeps nothing
 * that it could work out, and answers every question by looking at every node and every run. */
#pragma once

#include "agent/sched/sched.h"

enum {
    BRUTE_LEVELS = 4, /* with the instance */
    BRUTE_NAMES = 12, /* that a level may use */
    BRUTE_NODES = 60,
    BRUTE_JOBS = 5,
    BRUTE_RESOURCES = 2, /* on each level */
    BRUTE_IDS = 4,
    BRUTE_DEFAULT_DEMAND = AMOUNT_ONE / 2,
    BRUTE_RUNS = BRUTE_JOBS * BRUTE_LEVELS * BRUTE_NAMES,
};

struct brute_node {
    int level, name, parent;
    bool enabled;
};

struct brute_resource {
    bool exists, indexed;
    amount limit;
    int special_name; /* the node with a limit of its own, or -1 */
    amount special_limit;
};

struct brute_job {
    bool exists, runnable;
    int level, priority;
    amount demands[BRUTE_LEVELS][BRUTE_RESOURCES];
    int depends_on, after_all; /* -1 for none */
    bool filtered[BRUTE_LEVELS][BRUTE_NAMES];
};

struct brute_run {
    int job, level;
    int names[BRUTE_LEVELS];
    amount held[BRUTE_LEVELS][BRUTE_RESOURCES];
    amount shares[BRUTE_LEVELS][BRUTE_RESOURCES][BRUTE_IDS];
    bool released;
    struct run *real;
};

struct brute {
    struct brute_node nodes[BRUTE_NODES]; /* in order of creation; the instance first */
    int node_count;
    struct brute_resource resources[BRUTE_LEVELS][BRUTE_RESOURCES];
    struct brute_job jobs[BRUTE_JOBS];

    enum task_state states[BRUTE_JOBS][BRUTE_LEVELS][BRUTE_NAMES];
    int64_t due[BRUTE_JOBS][BRUTE_LEVELS][BRUTE_NAMES];
    struct brute_run runs[BRUTE_RUNS];
    int run_count;
};

amount brute_limit(const struct brute *brute, int level, int resource, int name);
/* Of the resource as a whole if id is -1. */
amount brute_used(const struct brute *brute, int level, int resource, int name, int id);
/* Whether the job's task could start on this node now. */
bool brute_can_start(const struct brute *brute, int job, int node);
struct job_counts brute_counts(const struct brute *brute, int job);
/* After a change: the runs that hold none of a resource are taken to hold their job's demand. */
void brute_count_running(struct brute *brute, int level, int resource, bool is_new);
