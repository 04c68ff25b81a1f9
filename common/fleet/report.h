/* A report: one whole snapshot of a host. docs/protocol.md specifies its wire form. */
#pragma once

#include "common/fleet/hold.h"
#include "common/fleet/progress.h"
#include "common/json/json.h"

#define REPORT_TOPIC "bistro.report.1 "
#define REPORT_MAX_BYTES (4 << 20)
#define REPORT_MAX_JOBS 4096
#define REPORT_MAX_LABELS 64
/* Of each list of messages, and of a job's groups of failures. */
#define REPORT_MAX_MESSAGES 8
/* Of a group's sample tasks, and of a job's longest-running ones. */
#define REPORT_MAX_SAMPLES 3
#define REPORT_CONTEXT_BYTES 512
/* The message of a job's last group of failures, if not all of them fit. */
#define REPORT_OTHER_FAILURES "(other errors)"
#define REPORT_MAX_RARER_FAILURES 24
#define REPORT_MAX_PERIODS 14
/* Of the tasks whose last success is oldest. */
#define REPORT_MAX_OLDEST 20
#define REPORT_MAX_CLAIMS 256

/* A task with this many errors in a row is failing. */
#define REPORT_FAILING_AFTER 3

/* The states that add up to a job's total, then parts of them. */
enum count {
    COUNT_WAITING,
    COUNT_RUNNING,
    COUNT_BACKOFF,
    COUNT_FAILED,
    COUNT_DONE,
    COUNT_STATES,
    COUNT_INFEASIBLE = COUNT_STATES, /* unfinished, and demanding more than a limit */
    COUNT_STUCK,                     /* running, though killed */
    COUNT_BLOCKED,                   /* waiting for something that will not come by itself */
    COUNT_MISSED,   /* its period closed without a success, and it has had none since */
    COUNT_VANISHED, /* not tasks, but nodes that suddenly went with work undone */
    COUNT_KINDS,
};

/* "waiting", "running" and so on. */
extern const char *const count_names[COUNT_KINDS];

struct report_sample {
    char *node, *message;
    char *context; /* the lines of stderr around the message, or NULL */
};

/* The tasks whose latest run ended with one error. */
struct report_failure {
    char *message; /* with numbers and node names masked */
    int64_t count;
    ARRAY(struct report_sample) samples;
};

struct report_task {
    char *node;
    int64_t running_sec;
    int64_t done, total; /* its progress, unless unit is NULL */
    char *unit;
};

/* Where errors in a row have led. */
struct report_streaks {
    int64_t failing;       /* tasks that have had REPORT_FAILING_AFTER, and will be tried again */
    int64_t given_up;      /* tasks whose own result is a failure for good */
    int64_t given_up_time; /* of the latest, in epoch seconds */
    char *tripped_by;      /* why the job has paused itself, or NULL */
};

/* Times here and below are epoch seconds, by the host's clock. */
struct report_period {
    int64_t time;
    int64_t done, missed, left; /* left are waiting or running */
    bool open, manual;
    bool partial; /* at its close, some tasks were not known */
    char *cause;  /* of one miss, or NULL */
};

struct report_success {
    char *node;
    int64_t success_time; /* 0 for never */
    bool missed;
};

struct report_job {
    char *name;
    int64_t counts[COUNT_KINDS];
    bool disabled, paused;
    bool known; /* though the report's own flag is false; see report_job_is_known() */
    uint64_t config_hash;
    double rate;           /* tasks done each second, lately */
    struct strings errors; /* why the job is invalid */
    struct strings holds;  /* why tasks are not starting; as the lines of hold.h */
    struct strings faults; /* those of the holds that mean that something is broken */
    ARRAY(struct report_failure) failures;       /* the commonest first */
    ARRAY(struct report_failure) rarer_failures; /* the commonest within REPORT_OTHER_FAILURES */
    ARRAY(struct report_task) longest;
    struct report_streaks streaks;
    int64_t
        result_ms; /* by the wall clock, when a task last succeeded or failed under this program */
    struct report_progress progress;
    struct strings doubts; /* why it may have more tasks than it knows of; as the lines of hold.h */
    int64_t checked_ago_ms; /* as the report's own, if the slow listings are none of this job's;
                               else 0 */

    /* The rest is for a job that recurs, by a schedule or on time nodes. */
    bool recurs, scheduled;
    int64_t next_period, next_time; /* its next scheduled time, and when that opens here; or 0 */
    ARRAY(struct report_period) periods;   /* newest first */
    int64_t never_succeeded;               /* tasks */
    int64_t oldest_success_time;           /* of the others */
    ARRAY(struct report_success) oldest;   /* oldest first */
    int64_t unnamed, unnamed_success_time; /* the tasks that are not in oldest, and their oldest */
};

/* What one task holds of one shared resource, or is in line for. */
struct report_claim {
    char *resource;
    char *scope; /* as "rack=r1"; empty or NULL for the whole fleet */
    char *job, *node;
    char *host; /* NULL for the report's own */
    amount amount, limit;
    bool waiting;
    int64_t for_sec;
};

/* Owns everything that it points to. */
struct report {
    char *host, *version;
    uint64_t run_id; /* random, and new whenever the agent starts */
    int64_t sequence;
    int64_t uptime_ms; /* of this run */
    uint64_t config_hash;
    bool known;   /* the host's nodes have been listed, so the counts mean something */
    bool refused; /* the config on disk is not in use */
    /* The config and nodes in use had every change from before this long ago; 0 if it is not said.
     */
    int64_t checked_ago_ms;
    bool goodbye;            /* the agent has stopped */
    bool control;            /* it takes orders */
    int64_t control_version; /* and has carried out and saved those up to this one */
    int64_t failing_after;   /* REPORT_FAILING_AFTER; 0 from an agent that reports no streaks */
    struct json *labels;
    struct strings errors, warnings;
    ARRAY(struct report_job) jobs;
    ARRAY(struct report_claim) shared;
};

/* Appends the topic and the JSON. To fit REPORT_MAX_BYTES it sheds messages, never counts. */
void report_encode(const struct report *report, struct buf *out);
/* Returns NULL for anything that is not a well-formed report of this version. */
struct report *report_decode(const char *bytes, size_t length, struct error *error);
void report_free(struct report *report);

/* Frees what a job points to. */
void report_job_clear(struct report_job *job);

/* Whether the tasks of all its jobs are counted. */
bool report_is_known(const struct report *report);
/* Whether all of a job's tasks on the host are counted. */
bool report_job_is_known(const struct report *report, const struct report_job *job);
/* Whether it has no work left on the host, and nothing puts that in doubt. */
bool report_job_is_finished(const struct report *report, const struct report_job *job);
/* report may be NULL. */
const struct report_job *report_find_job(const struct report *report, const char *name);
int64_t counts_total(const int64_t *counts);
/* The tasks that are neither done nor failed. */
int64_t counts_left(const int64_t *counts);
/* Adds "total" and each count to an object. */
void counts_write(struct json *object, const int64_t *counts);
