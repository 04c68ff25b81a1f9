/* The stored state of tasks. Nothing else writes it. This keeps the scheduler, the statuses in
 * memory and the status database in agreement, and a result shows only once it is durable. */
#pragma once

#include "agent/catalog/catalog.h"
#include "agent/results/periods.h"

struct results;

/* All borrowed. */
struct results_parts {
    struct event_base *base;
    const struct catalog *catalog;
    struct sched *sched;
    struct callback wake;
    struct period_events events;
};

struct results *results_open(struct results_parts parts, bool upgraded, struct error *error);
/* Finishes the pending writes, and so makes their callbacks. What is in memory can still be read.
 */
void results_close(struct results *results);
void results_free(struct results *results);

/* Call the first before giving the scheduler a new model, and the second after it. The second reads
 * the statuses of the jobs that are new. */
void results_prepare(struct results *results, const struct adoption *adoption);
void results_configure(struct results *results, const struct adoption *adoption);

/* The latest status of a task that is not done, or NULL. */
const struct status *results_get(const struct results *results, const char *job, const char *node);
/* All those of a job, by node name, or NULL if they have not been read. */
const struct map *results_of_job(const struct results *results, const char *job);
/* By node, the struct progress of each task that had any when it was last done; or NULL, likewise.
 * Only the scheduler knows whether it is still done. */
const struct map *results_done_progress(const struct results *results, const char *job);
/* A number that changes whenever one of those does, or a track. */
uint64_t results_changes(const struct results *results);
/* The pointer lasts as long as results does. */
const struct past *results_past(const struct results *results);
/* How many nodes have suddenly vanished with unfinished tasks of the job, and not been accepted as
 * gone. Unless that is 0, *parent gets the name of one node that they were under. */
int64_t results_vanished(const struct results *results, const struct job *job, const char **parent);
/* The database, for reading it, and for those who keep something else in the same file. */
struct statuses *results_store(const struct results *results);

/* Each says why statuses cannot be read, cannot be written, or either; or returns NULL. */
const char *results_read_fault(const struct results *results);
const char *results_write_fault(const struct results *results);
const char *results_fault(const struct results *results);
/* Since when the oldest change has been waiting to be saved, or CLOCK_NEVER. */
int64_t results_unsaved_since_ms(const struct results *results);

/* These changes are saved in the background. */

/* Records how a run ended, and takes over the status. Once that is durable, or has failed, it calls
 * done and then finishes the run. due_ms is when the task may run again. */
void results_record(struct results *results, struct run *run, struct status status, int64_t due_ms,
                    statuses_done *done, void *context);
/* Takes a status from another host, unless the task is done here. Returns false, and does nothing,
 * if the task is running. */
bool results_import(struct results *results, const char *job, const char *node,
                    const struct status *status);
/* Ends a job's waits and failures, and adds the tasks to *count. */
bool results_forgive(struct results *results, const char *job, size_t *count, struct error *error);
/* Forgets the result of a task that is not running, or with a NULL node of all such tasks of a job,
 * and sets *count to how many will now run again. A scheduled job must have an open period. */
bool results_rerun(struct results *results, const char *job, const char *node, size_t *count,
                   struct error *error);
/* When an operator last reran a task of an sql job, or 0. Its record in the database must be no
 * older than that to count. */
int64_t results_restart(const struct results *results, const char *job, const char *node);
/* Makes later reruns come after one that a record shows, which may be another host's. */
void results_hear_of_restart(struct results *results, int64_t time);
/* Makes a done task wait again, because its record in the database says that it is not done.
 * Returns false if it was not done here either. */
bool results_retract(struct results *results, const char *job, const char *node);
/* Accepts that a job's vanished nodes are gone, or with NULL every job's. Returns how many. */
int64_t results_accept(struct results *results, const struct job *job);
/* Calls done once every change so far is durable. */
void results_sync(struct results *results, statuses_done *done, void *context);
