/* What is remembered of a job that recurs: its recent periods, and how each task has fared in them.
 * A job recurs if it has a schedule, or tasks on time nodes. Times are epoch seconds. */
#pragma once

#include "agent/store/statuses.h"

#define TRACK_PERIODS 64

struct period {
    int64_t serial;    /* counts the job's periods from 1 */
    int64_t time;      /* the scheduled time; no two of a job have the same */
    int64_t opened_at; /* later by the splay, or when an operator opened it */
    bool is_open, is_manual;
    bool is_partial;      /* at its close the job may have had tasks that were not known */
    int64_t done, missed; /* once it is closed; missed includes tasks that are still running */
    char *cause;          /* of one miss, or NULL */
};

/* One task of a scheduled job, or all the time nodes of one parent. */
struct track {
    int64_t result_period; /* the time of the period that the task's stored status belongs to */
    int64_t success_time, success_period; /* of the latest success, or 0 */
    int64_t missed_since;                 /* the first period missed after that, or 0 */
    char *cause;                          /* of the latest miss, while missed_since is set */
    /* Bit n is for the period whose serial is n less than this one. */
    int64_t serial;
    uint64_t done_bits, missed_bits;
    bool present; /* not stored: the job has this task now */
};

struct timeline {
    /* Of a schedule: the last time that has been dealt with, and what it was expected to bring
     * next. The first is 0 for a job that is new. */
    int64_t accounted_until, next_time;
    uint64_t schedule_hash;
    ARRAY(struct period) periods; /* oldest first */
    struct map tracks;            /* by node name */
};

/* These two block. */
void timeline_read(struct sql *sql, const char *job, struct timeline *timeline);
/* For a salvage. */
void timelines_copy(struct sql *from, struct sql *to);
void timeline_free(struct timeline *timeline);
void track_free(void *track);

/* Each copies what it is given, and writes it in the background. What is submitted in one turn of
 * the loop is committed together. */
void timeline_save(struct statuses *statuses, const char *job, const struct timeline *timeline);
void period_save(struct statuses *statuses, const char *job, const struct period *period);
void period_remove(struct statuses *statuses, const char *job, const struct period *period);
/* A NULL track removes the node's. */
void track_save(struct statuses *statuses, const char *job, const char *node,
                const struct track *track);
