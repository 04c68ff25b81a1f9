/* The state of the tasks, shared by the files of this folder only. */
#pragma once

#include "agent/tasks/outcome.h"
#include "agent/tasks/priority.h"
#include "agent/tasks/tasks.h"
#include "common/base/log.h"

struct task {
    struct tasks *tasks;
    struct run *run;
    struct execution *execution; /* NULL once its processes are gone */
    int64_t id;                  /* random; names the run in the logs */
    int64_t started_wall_ms, started_ms;
    bool is_chunked;  /* it runs bistro-sql over chunks, between which it can stop */
    bool is_yielding; /* it has been asked to; after an upgrade it is asked again */
    uint64_t version; /* of its job and its database, when it started */
    struct terms terms;
    int64_t orphan_deadline_ms; /* CLOCK_NEVER unless it is an orphan that is to be killed */
    int64_t unlogged_bytes;
    bool killed;              /* it has been told to end */
    struct progress progress; /* its unit is empty until this run has said any */
    struct advance opening;   /* what it said at first, which is not yet counted as work */
    TAILQ_ENTRY(task) link;
};

struct tasks {
    struct tasks_parts parts;
    struct runner *runner; /* NULL once closed */
    TAILQ_HEAD(, task) list;
    int64_t process_count;
    struct timer *orphan_timer;
    char *shortage;
    int64_t shortage_until_ms;
    struct map warned_of_limits; /* a set of jobs */
    struct map warnings;         /* by job; see warnings.c */
    struct priority_guard *priority_guard;
    struct log_limit failure_lines;
    bool lost_a_result;
};

/* task.c */
struct runner_events task_runner_events(const struct tasks *tasks);
struct task *task_new(struct tasks *tasks, struct run *run);
void task_free(struct task *task);

/* events.c: a task's lifecycle, in its log. */
void events_log_start(struct task *task, const struct launch *launch);
void events_log_end(struct task *task, const struct result *result, const struct status *status,
                    int64_t reported_bits);
void events_log_bad_progress(void *task, struct wire line, const char *fault);
void events_log_warning(struct task *task, const char *text);

/* progress.c */
void progress_hear(void *context, const struct progress *progress);
/* Gives the status of a run that has ended its progress. */
void progress_settle(struct task *task, const struct result *result, struct status *status);

/* warnings.c */
void warnings_hear(void *context, const char *text);
void warnings_note_end(struct task *task, const struct status *status);
void warnings_configure(struct tasks *tasks);
void warnings_free(struct tasks *tasks);
void warnings_save(const struct tasks *tasks, struct buf *handover);
void warnings_adopt(struct tasks *tasks, struct wire handover);

/* orphans.c: kills the tasks whose job or node is gone, when their time is up. */
void orphans_review(void *context);

/* saving.c */
void saving_adopt_tasks(struct tasks *tasks, struct wire handover);
