/* The running tasks. A task here is one run, from its start until its result is durable. */
#pragma once

#include "agent/results/results.h"
#include "agent/runner/runner.h"
#include "agent/store/logs.h"

struct tasks;
struct task;

/* Work that a task has just done. */
struct advance {
    int64_t parts; /* of the task, of which there are PARTS_PER_TASK */
    int64_t units;
    const char *unit;
    int64_t run_ms; /* how long it has been running */
};

struct task_events {
    /* A task's processes are gone, and its result is about to be saved. */
    void (*ended)(void *context, const char *job, const char *node, const struct status *status);
    /* Comes before that, and also for a task that the host could not start, which has no result. */
    void (*gone)(void *context, const struct task *task);
    void (*advanced)(void *context, const char *job, const struct advance *advance);
    void *context;
};

/* All borrowed. */
struct tasks_parts {
    struct event_base *base;
    const struct catalog *catalog;
    struct sched *sched;
    struct results *results;
    struct logs *logs;
    struct task_events events;
    struct callback wake;
};

/* Takes on the tasks of an upgrade's handover, if that is not empty. */
struct tasks *tasks_open(struct tasks_parts parts, struct wire handover, struct error *error);
/* Follows a change of config or nodes. */
void tasks_configure(struct tasks *tasks);
/* Lets go of the runner, which ends what is still running, and of the logs. */
void tasks_close(struct tasks *tasks);
/* Call it only after results_close(). */
void tasks_free(struct tasks *tasks);

/* Zeroed for a task that has no lease. */
struct task_lease {
    int64_t fence;
    int64_t until_ms; /* monotonic: when its keeper ends it */
};

/* Only dispatch.c may call this. Returns NULL if the task has already ended. */
struct task *tasks_start(struct tasks *tasks, struct run *run, struct task_lease lease);
/* Puts off that end. */
void task_renew_lease(struct task *task, int64_t until_ms);
/* With its job's signal and delay, or at once with KILL. */
void task_kill(struct task *task, enum kill_reason reason, bool at_once);
/* Asks a task that works in chunks to stop after this one. It loses nothing, and runs again later.
 */
void task_yield(struct task *task);
bool task_can_yield(const struct task *task);
/* Whether its job or its database has been changed or removed since it started. */
bool task_is_outdated(const struct task *task);
/* Of one that can yield. */
int64_t task_running_ms(const struct task *task);
/* Ends the tasks of a job, or with "" of every job, that are not ending yet. Returns how many. */
int64_t tasks_kill_job(struct tasks *tasks, const char *job, enum kill_reason reason);

/* The oldest comes first. */
struct task *tasks_first(const struct tasks *tasks);
struct task *task_next(const struct task *task);
#define TASKS_EACH(task, tasks)                                                                    \
    for (struct task * (task) = tasks_first(tasks); (task); (task) = task_next(task))
struct task *tasks_find(const struct tasks *tasks, const char *job, const char *node);

const struct run *task_run(const struct task *task);
const char *task_job(const struct task *task);
const char *task_node(const struct task *task);
/* By the wall clock. */
int64_t task_started_ms(const struct task *task);
/* The latest that it has said, in this run or an earlier one; or NULL. */
const struct progress *task_progress(const struct task *task);
/* False while its result is being saved. */
bool task_has_processes(const struct task *task);
/* Whether it has processes, and has not been told to end. */
bool task_is_at_work(const struct task *task);
/* Whether a process of it has survived KILL. */
bool task_is_stuck(const struct task *task);

/* How many have processes. */
int64_t tasks_process_count(const struct tasks *tasks);
/* False until the tasks of the previous agent have ended. */
bool tasks_can_start(const struct tasks *tasks);
/* What the host lacked at a recent start, or NULL; and until when starts wait for that. */
const char *tasks_shortage(const struct tasks *tasks);
int64_t tasks_shortage_until_ms(const struct tasks *tasks);
/* Whether some result could not be saved. */
bool tasks_lost_a_result(const struct tasks *tasks);
/* The cgroup that holds them, or NULL. */
const char *tasks_cgroup(const struct tasks *tasks);
/* What a task of the job has last warned of, or NULL. */
const char *tasks_warning(const struct tasks *tasks, const struct job *job);
void tasks_add_problems(const struct tasks *tasks, struct strings *errors,
                        struct strings *warnings);

/* For an upgrade: while they are paused, what the tasks say waits for the new program. */
void tasks_pause(struct tasks *tasks, bool paused);
/* Appends to a handover, and to the descriptors that must stay open across the exec. */
void tasks_save(const struct tasks *tasks, struct buf *handover, fd_list *fds);
