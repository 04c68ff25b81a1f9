/* The reporter's state, shared by the files of this folder only. */
#pragma once

#include "agent/status/pace.h"
#include "agent/status/reporter.h"

/* The progress inside some tasks of a job, added up. */
struct work {
    int64_t parts, sized;      /* as in struct report_progress */
    int64_t parts_of_the_left; /* less those of failed tasks */
    struct unit_tally {
        char unit[PROGRESS_UNIT_BYTES + 1];
        int64_t tasks;
        double done, total, left;
    } units[PROGRESS_MAX_UNITS];
};

/* That of a job's statuses, and how things stood when it was added up. */
struct stored_work {
    struct work work;
    bool is_fresh; /* the config and the nodes are the same */
    uint64_t changes;
    int64_t done_tasks;
};

/* What has lately happened to a job. */
struct recent {
    struct pace pace;      /* in parts of tasks */
    struct map unit_paces; /* to struct pace */
    struct stored_work stored;
    struct report_job grouped; /* has only failures, and the counts of streaks */
    int64_t result_ms;
    struct report_job survey;  /* of a job that recurs: what takes a look at every task */
    uint64_t surveyed_changes; /* periods_changes() at that look */
    int64_t resurvey_at_ms;
};

struct reporter {
    struct reporter_parts parts;
    struct map jobs;          /* to struct recent */
    uint64_t grouped_changes; /* results_changes() when the failures were last grouped */
    bool grouping_is_stale;   /* the config or the nodes have changed since */
    int64_t regroup_at_ms;
    int64_t recount_at_ms; /* of the jobs' stored work */
    bool is_ending;        /* its last report must be exact */
};

/* reporter.c */
struct recent *recent_of(struct reporter *reporter, const char *job);

/* failures.c: brings each job's grouped failures up to date, as often as that is cheap. */
void failures_group(struct reporter *reporter);
void failures_copy(const struct report_job *from, struct report_job *to);

/* progress.c: adds to the jobs of a report that has their counts, rates and longest tasks. */
void progress_describe(struct reporter *reporter, struct report *report);

/* saving.c */
void saving_restore_paces(struct reporter *reporter, struct wire handover);

/* recurrence.c */
void recurrence_describe(struct reporter *reporter, const struct job *job,
                         struct report_job *entry);
