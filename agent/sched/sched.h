/* The scheduler: events go in, starts come out. It has no I/O, no clock and no globals.
 *
 * A task is a job's name and a node's name, so its state outlasts any change of model. Times are
 * milliseconds on whichever clock the caller keeps. */
#pragma once

#include "agent/sched/model.h"

#include <sys/queue.h>

#define SCHED_NEVER INT64_MAX

enum task_state {
    TASK_WAITING,
    TASK_RESTING, /* like backoff, but so brief that users see it as waiting */
    TASK_RUNNING,
    TASK_BACKOFF,
    TASK_FAILED,
    TASK_DONE,
    TASK_STATES,
};

struct sched;
struct sched_job;

/* What a run took of one resource, or is taken to use of one that came later. It is charged by
 * name, to whatever the model of the day has. */
struct holding {
    char *resource_name;
    unsigned depth; /* index into the run's path */
    amount held;
    struct strings ids;

    /* Private: where it is charged now, if anywhere. */
    struct resource *resource;
    uint32_t node;
};

/* A started task. The scheduler owns it, and moves its names at the next sched_configure(). */
struct run {
    struct sched_job *job;
    struct strings path; /* node names, from the instance down to the task's own */
    ARRAY(struct holding) holdings;
    bool released;
    int64_t period; /* the caller's: the scheduled time that it runs for, or 0 */

    /* Private. */
    uint32_t name; /* its node's, while it borrows its names from the model; otherwise MAP_NONE */
    LIST_ENTRY(run) link;
};

struct sched *sched_new(uint64_t seed);
void sched_free(struct sched *sched);

/* Replaces the model; call it before anything else. A job that is gone is forgotten once it has no
 * runs. */
void sched_configure(struct sched *sched, const struct model *model);

/* Ends the waits that are due. */
void sched_advance(struct sched *sched, int64_t now);
/* When the next wait is due, or SCHED_NEVER. */
int64_t sched_next_due(const struct sched *sched);
/* Starts one task and takes its resources. NULL means that no task can start. */
struct run *sched_next(struct sched *sched, int64_t now);
/* Frees a run's resources. Its task still counts as running. */
void sched_release(struct sched *sched, struct run *run);
/* Ends a run, and releases it if need be. due matters to backoff and resting. */
void sched_finish(struct sched *sched, struct run *run, enum task_state state, int64_t due);

/* Registers a task that is already running. The next sched_configure() charges the holdings that
 * the caller adds to it. Takes over path. */
struct run *sched_adopt(struct sched *sched, const char *job, struct strings path);
/* Sets the state of a task, whether or not its node exists. A running one is left alone. */
void sched_set_state(struct sched *sched, struct sched_job *job, const char *node,
                     enum task_state state, int64_t due);
/* Sets tasks to done, much faster if they are many. Before anything can start, call
 * sched_end_restoring(). */
void sched_restore_done(struct sched *sched, struct sched_job *job, const char *node);
void sched_end_restoring(struct sched *sched, struct sched_job *job);
/* Makes every task of a job that is not running wait to run again. Returns how many changed. */
size_t sched_reset(struct sched *sched, struct sched_job *job);
/* A held job starts nothing, and does not count as done for the jobs that run after it. */
void sched_hold(struct sched_job *job, bool held);
/* A job in doubt may have tasks that it does not know of, so it does not count as done for the jobs
 * that run after it. */
enum doubt { DOUBT_NONE, DOUBT_PASSING, DOUBT_LASTING };
void sched_doubt(struct sched_job *job, enum doubt doubt);
/* Whether every task that it is known to have is done. */
bool sched_is_all_done(const struct sched_job *job);
/* A suspended job starts nothing, for now. Returns whether this is a change. */
bool sched_suspend(struct sched_job *job, bool suspended);
/* A ceiling on a resource of the instance is a second limit that makes no task infeasible: unless
 * it is 0, one task may always take the resource while no other has any. */
void sched_lower_ceiling(struct sched *sched, size_t resource, amount ceiling);
void sched_clear_ceilings(struct sched *sched);

/* The next six are for tasks that also need something which the scheduler does not count. */

/* Keeps sched_next() from the job's tasks at or below these nodes, each the first of its replicas.
 * They replace its earlier bars, and last until the next sched_configure(). */
void sched_bar(struct sched *sched, struct sched_job *job, const uint32_t *nodes, size_t count);
bool sched_is_barred(const struct sched *sched, const struct sched_job *job, uint32_t leaf);
/* Takes back a start that has just been made. The task waits again, but its resources stay taken
 * until sched_end_earmark(), which must come before the next sched_configure(). */
void sched_earmark(struct sched *sched, struct run *run);
void sched_end_earmark(struct sched *sched, struct run *run);
/* Whether the task on a node waits for nothing but resources and bars. */
bool sched_wants_to_start(const struct sched *sched, const struct sched_job *job, uint32_t leaf);
/* Starts that task if it fits, whatever the policy and the bars; or returns NULL. */
struct run *sched_start_at(struct sched *sched, struct sched_job *job, uint32_t leaf);

struct sched_job *sched_find_job(const struct sched *sched, const char *name);
const char *sched_job_name(const struct sched_job *job);
const char *run_node(const struct run *run);
/* Every run that has not been finished, in no order. */
const struct run *sched_first_run(const struct sched *sched);
const struct run *run_next(const struct run *run);

struct job_counts {
    /* Of the tasks that the job has now, and of all its runs, orphans too. */
    uint32_t states[TASK_STATES];
    uint32_t eligible;   /* waiting for nothing but resources */
    uint32_t unlisted;   /* nodes under which it may have tasks that are not known */
    uint32_t infeasible; /* unfinished, and demanding more than a limit on every path */
};

struct task_view {
    enum task_state state;
    bool in_job; /* its node is enabled and passes the filters */
    bool feasible, eligible;
};

const struct job_counts *sched_counts(const struct sched_job *job);
/* An example of why tasks are infeasible, or NULL. */
const char *sched_infeasible_reason(const struct sched_job *job);
/* The first of the nodes that are counted as unlisted, or NO_NODE. */
uint32_t sched_unlisted_node(const struct sched_job *job);
/* The first job of after_all that is not yet done, or NULL. */
const char *sched_awaited_job(const struct sched_job *job);
struct task_view sched_task(const struct sched *sched, const struct sched_job *job,
                            const char *node);
/* As sched_task, for a node of the tree. */
struct task_view sched_task_at(const struct sched *sched, const struct sched_job *job,
                               uint32_t node);
/* When a task's wait ends, or SCHED_NEVER if it is not in one. */
int64_t sched_due(const struct sched_job *job, const char *node);
/* Whether the job has a task that waits only for resources, or for a suspension to end. */
bool sched_has_work(const struct sched_job *job);
/* Once sched_next() has returned NULL: whether any task may yet run under this model. */
bool sched_may_progress(const struct sched *sched);

struct usage {
    amount limit, used;
    amount waiting; /* the demand of the eligible tasks at or below the node; it saturates */
};

amount sched_limit(const struct sched *sched, size_t resource, uint32_t node);
amount sched_used(const struct sched *sched, size_t resource, uint32_t node);
/* A run's part of that. */
amount sched_held(const struct sched *sched, const struct run *run, size_t resource, uint32_t node);
/* Takes time in proportion to the tasks below the node, unless that is the instance. */
struct usage sched_usage(const struct sched *sched, size_t resource, uint32_t node);
/* The job for which slots are being kept free, or NULL. */
const struct sched_job *sched_reserver(const struct sched *sched);
