/* The periods of the jobs that recur, and which of their tasks have missed one.
 *
 * Each time of a job's schedule opens a period, in which every task runs once. For a job on time
 * nodes, each time that expires counts as a closed period, and its tasks go by the name of the time
 * node's parent. A task whose period closed without a success is missed until it next succeeds. */
#pragma once

#include "agent/config/job.h"
#include "agent/store/timelines.h"

struct results;

struct period_events {
    /* Called once for each task that misses a period. */
    void (*missed)(void *context, const char *job, const char *node, const char *cause);
    /* What held the job for most of the period that is closing, as an allocated text, or NULL. */
    char *(*take_delay)(void *context, const char *job);
    void *context;
};

/* Closes and opens the periods that are due. Call it every second while any job has a schedule. */
void periods_advance(struct results *results);
/* Opens a period now. Its time is the one given, or with 0 the present. With only_missed, it opens
 * the latest period again instead, for the tasks that are not done in it. */
bool periods_run(struct results *results, const struct job *job, int64_t time, bool only_missed,
                 struct error *error);
/* Opens a period that another host has begun, if it is later than any here and would still be open.
 */
void periods_follow(struct results *results, const struct job *job, int64_t time);

/* NULL for a job that does not recur, and until its statuses have been read. */
const struct timeline *periods_timeline(const struct results *results, const char *job);
/* The period in which tasks of a scheduled job may start, or NULL. */
const struct period *periods_open(const struct results *results, const char *job);
/* The latest period of a scheduled job, open or not, or NULL. */
const struct period *periods_newest(const struct results *results, const char *job);
/* A number that changes whenever one of the job's tracks does. */
uint64_t periods_changes(const struct results *results, const char *job);
/* Whether the schedule is waiting for the clock to reach a period that it has already had. */
bool periods_are_ahead_of_clock(const struct results *results, const char *job);

/* A task that is still running for the one period that it would have missed is not missed yet. */
int64_t periods_missed_count(const struct results *results, const char *job);
bool periods_is_missed(const struct results *results, const char *job, const char *node);
/* How many tasks, or with a node that one alone, are still running for a period that has closed. */
int64_t periods_overrunning(const struct results *results, const char *job,
                            const struct period *period, const char *node);

enum mark { MARK_NONE, MARK_DONE, MARK_MISSED };

/* How a task fared in a period. It is MARK_NONE if the task had no part in it, or too long ago. */
enum mark track_mark(const struct track *track, const struct period *period);
