/* One job of the config. */
#pragma once

#include "agent/config/filter.h"
#include "agent/config/host.h"
#include "agent/config/rules.h"
#include "agent/config/schedule.h"
#include "agent/config/shared.h"
#include "agent/config/windows.h"
#include "agent/sched/bitset.h"
#include "agent/sched/model.h"

struct config;

/* Strings and JSON values point into the config's merged document, and are NULL if not set. */
struct job {
    struct job_spec spec; /* first, so that the model can point to either */
    const struct config *config;
    const struct json *source;
    struct job_rules rules;
    const char *owner;
    bool enabled;
    uint64_t hash; /* leaves out the values in env, which may be secrets */

    /* What to run: exec if it has any words, else command under Bistro's protocol. */
    struct strings exec, command, cancel;
    struct strings sql; /* or else these statements, if there are any */
    bool has_chunks;
    bool checkpoints_in_agent;
    const char *if_changed;            /* or NULL */
    int64_t chunk_ms, lock_timeout_ms; /* 0 for bistro-sql's own */
    double rest_ratio;                 /* negative for its own */
    const char *server_priority;       /* or NULL */
    const struct json *task_config;
    struct strings env; /* NAME=VALUE */
    const char *cwd, *user;
    int64_t timeout_ms; /* 0 for none */
    int kill_signal;

    /* What its processes may use. */
    int64_t nice;
    int io_priority;
    struct strings controls; /* as in struct launch */

    /* When to run it. */
    ARRAY(struct shared_demand) shared; /* those above 0, in the order of the config's */
    struct strings after_fleet; /* jobs to be finished on every host; spec.after_all has them too */
    struct job_schedule schedule;
    unsigned time_level; /* the level of the time nodes at or above its tasks, or 0 */
    struct windows windows;
    int64_t pause_after_failures; /* 0 for never */

    /* Where to run it. */
    struct filter *filters[MAX_LEVELS + 2]; /* by level */
    struct strings tables;                  /* globs; empty for any node */
    enum role run_on;                       /* ROLE_UNKNOWN for any */
    bool placed_elsewhere;
    bool accepts_vanished;
    unsigned placement_level; /* 0 for none */
    struct host *host;
    struct bitset admitted; /* by node of the tree in use, if spec.admits is set; from a sieve */

    struct problems problems;
    struct strings errors; /* one message for each error; empty if the job is valid */
};

/* Always returns a job; what is wrong with it is in its problems. */
struct job *job_read(const struct config *config, const struct json *source, struct host *host);
/* Records an error in each job that depends on an unknown one, or is part of a cycle. */
void jobs_check_dependencies(const struct config *config);
/* After all checks: decides whether it may run, and repeats its problems in all. */
void job_conclude(struct job *job, struct problems *all);
void job_free(struct job *job);

/* Why a job's name cannot be used, or NULL. */
const char *job_name_fault(const char *name);
/* Whether its filters and placement pass one node, whatever they say of those above. */
bool job_takes_node(const struct job *job, const struct tree *tree, uint32_t node);
/* Whether the job may have tasks at or below a node of the tree in use. */
bool job_reaches(const struct job *job, const struct tree *tree, uint32_t node);
/* Whether it may have tasks below some node of that name. */
bool job_has_tasks_below(const struct job *job, const struct tree *tree, const char *name);
/* Why a filter gave up on this host's nodes, or NULL. Such a job must not start tasks. */
const char *job_filter_failure(const struct job *job);

/* job_sql.c: reads the keys of a job on a database. Call it first: it may set the job's level. */
void job_read_sql(struct job *job);
/* Whether it would have this node, were the server in the role that it runs on. */
bool job_takes_node_in_its_role(const struct job *job, const struct tree *tree, uint32_t node);
/* Whether the server is in another role than the job runs on, or may be. It then has no tasks. */
bool job_is_out_of_role(const struct job *job);
/* Whether each task is recorded in its database, where that record decides whether it is done. */
bool job_is_recorded(const struct job *job);
/* Whether its tasks are to run at idle priority in the server, at least where they can. */
bool job_seeks_idle_priority(const struct job *job);
/* A request to bistro-sql for one task. period is 0 if the job has no schedule. */
struct json *job_sql_request(const struct job *job, const char *node, int64_t period);
/* job_process.c: reads the keys that say what to run and how. */
void job_read_process(struct job *job);
/* job_limits.c: reads the keys that limit its processes. Needs its demands. */
void job_read_limits(struct job *job);
