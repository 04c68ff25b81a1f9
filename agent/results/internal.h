/* The state of the results, shared by the files of this folder only. */
#pragma once

#include "agent/results/results.h"
#include "agent/store/ledger.h"

/* The names under which struct past is stored. */
#define FACT_TIMES_ACCOUNTED_UNTIL "times_accounted_until"
#define FACT_TIMES_PLAN "times_plan"
/* Followed by a job, a slash, and a node. */
#define FACT_RESTART "restart/"

/* A job that recurs. */
struct recurring {
    struct results *results;
    char *name;
    struct timeline timeline;
    bool is_scheduled;
    unsigned track_level; /* the level whose names its tracks go by */
    bool is_new;          /* the agent never had it before this config */
    int64_t missed_count; /* of the tracks that are present and have missed_since */
    uint64_t changes;
    bool has_looked;         /* this process has advanced its periods before */
    int64_t behind_since_ms; /* since when the clock has been far behind its periods, or 0 */
};

struct results {
    struct results_parts parts;
    struct statuses *store; /* NULL once it is closed */
    struct ledger ledger;
    char *load_error; /* why some job's statuses could not be read */
    struct timer *load_timer;

    struct map recurring;   /* by job, to struct recurring */
    struct map restarts;    /* by the name of its fact, to an int64_t */
    int64_t latest_restart; /* that any record is known to have */
    struct past past;
    bool has_accounted; /* this process has looked for expired times before */
    struct map census;  /* by listing, to struct head_count */
    struct map losses;  /* borrows those that have lost children */

    struct {
        struct timer *timer;
        struct times live; /* the times that had nodes at the last look */
        int64_t looked_at; /* epoch seconds, less the longest splay; 0 before the first look */
    } pruning;
};

/* loading.c */
/* Makes a stored status the task's own, unless the task is running or done. */
void loading_apply(struct results *results, const char *job, const char *node,
                   const struct status *status);
bool loading_read_job(struct results *results, const char *job, struct error *error);
/* Reads the statuses of every job that needs it; the load timer's callback. */
void loading_read_jobs(void *context);

/* pruning.c: retires expired time nodes; the pruning timer's callback. */
void pruning_look(void *context);

/* changes.c: makes every task of a job that is not running wait, with no past. Returns how many
 * that changes. */
size_t changes_start_afresh(struct results *results, struct sched_job *job);

/* recurring.c: the bookkeeping that schedules and time nodes share. */
struct recurring *recurring_of(const struct results *results, const char *job);
/* Reads its timeline; the caller checks the reader. */
struct recurring *recurring_load(struct results *results, const struct job *job);
void recurring_free(void *context);
struct sched_job *recurring_tasks(const struct recurring *recurring);
struct track *recurring_track(struct recurring *recurring, const char *node);
void recurring_save_track(struct recurring *recurring, const char *node);
/* Counts the missed tasks again, and drops the tracks that are absent and say nothing. */
void recurring_recount(struct recurring *recurring);
/* Both may be NULL, and are valid until the next period is added. */
struct period *recurring_newest(const struct recurring *recurring);
struct period *recurring_find(const struct recurring *recurring, int64_t time);
/* Adds a closed one, and drops the oldest if there are too many. The caller saves it. */
struct period *recurring_add(struct recurring *recurring, int64_t time, int64_t opened_at);
void track_set_mark(struct track *track, const struct period *period, enum mark mark);
/* Counts a task as having missed a period. One that is still running is decided when it ends. */
void recurring_miss(struct recurring *recurring, struct period *period, const char *node,
                    const char *cause, bool is_running);
/* Records how a run for that time ended, and saves the track. */
void recurring_succeed(struct recurring *recurring, const char *node, int64_t time, int64_t at);
void recurring_fail(struct recurring *recurring, const char *node, int64_t time,
                    const struct status *status);
/* Saves a period that has closed, logs what it missed, and forgets nodes that are long gone. */
void recurring_conclude(struct recurring *recurring, struct period *period);
/* Why a task that is not running has not succeeded, as an allocated text. delay may be NULL. */
char *recurring_explain(const struct recurring *recurring, const char *node, const char *delay);

/* scheduled.c: the states of a scheduled job's tasks. */
void scheduled_configure(struct recurring *recurring);
/* Between periods, sets each task's state from its track. */
void scheduled_settle(struct recurring *recurring);
/* Takes in a stored status. Returns whether it is the task's state in an open period. */
bool scheduled_takes_status(struct recurring *recurring, const char *node,
                            const struct status *status);
/* Call the first as a result is submitted. Once that is durable, the second gives the task's state.
 */
void scheduled_note_result(struct recurring *recurring, const struct run *run,
                           const struct status *status);
enum task_state scheduled_state(struct recurring *recurring, const struct run *run,
                                enum task_state state);
/* Returns whether a status from another host is to be stored. */
bool scheduled_note_import(struct recurring *recurring, const char *node,
                           const struct status *status);
/* Takes back the success in the open period of a task that is not running, or with NULL of all. */
void scheduled_note_rerun(struct recurring *recurring, const char *node);

/* expiry.c: jobs on time nodes. */
void expiry_configure(struct recurring *recurring);
/* Call it once the run's task has its new state. */
void expiry_note_result(struct recurring *recurring, const struct strings *path,
                        const struct status *status);
/* Counts the work that the times which have just expired leave undone. */
void expiry_account(struct results *results);

/* vanishing.c: compares a new tree's census with the last. Call it before the scheduler has it. */
void vanishing_review(struct results *results, const struct adoption *adoption);
