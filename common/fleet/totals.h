/* Sums over hosts, which can be kept by difference. */
#pragma once

#include "common/base/map.h"
#include "common/fleet/report.h"

enum host_state { HOST_LIVE, HOST_STALE, HOST_STOPPED, HOST_MISSING, HOST_STATES };

/* NULL-terminated. */
extern const char *const host_state_names[HOST_STATES + 1];

/* One host of a fleet. An agent is a fleet of one. */
struct member {
    char *name;
    struct report *report; /* the newest; NULL if the host is missing */
    enum host_state state;
    int64_t heard_ms; /* monotonic */
    bool duplicated;  /* another agent claims its name */
    bool unconfirmed; /* the aggregator has only just started, and the host may well be live */
    int64_t made_ms;  /* monotonic: the report was made no earlier than this */
    int64_t as_of_ms; /* its counts have every change on the host from before this */
    const struct totals *fleet; /* of all hosts, itself among them */
};

/* Counts of hosts on which a job is in some condition. */
enum job_hosts {
    JOB_HOSTS,
    JOB_HOSTS_UNKNOWN,
    JOB_HOSTS_DISABLED,
    JOB_HOSTS_INVALID,
    JOB_HOSTS_HELD,
    JOB_HOSTS_PAUSED,
    JOB_HOSTS_SILENT,
    JOB_HOSTS_WITHOUT_ETA,
    JOB_HOSTS_IN_DOUBT,
    JOB_HOSTS_REFUSING,
    JOB_HOSTS_STALE,
    JOB_HOSTS_RECURRING,
    JOB_HOSTS_SCHEDULED,
    JOB_HOST_KINDS,
};

/* "hosts", "hosts_unknown" and so on. */
extern const char *const job_host_names[JOB_HOST_KINDS];

/* In a map, under a message, or under what several have in common. */
struct tally {
    int64_t count;
    char *text; /* the latest */
};

#define ETA_BUCKETS 400

struct job_total {
    int64_t counts[COUNT_KINDS];
    int64_t hosts[JOB_HOST_KINDS];
    int64_t microrate;         /* millionths of a task a second; whole, so that it subtracts */
    int32_t etas[ETA_BUCKETS]; /* hosts, by the logarithm of their time left */
    struct map errors, holds, faults; /* to struct tally */
    struct progress_sum progress;
    char *name;
    struct map doubts;   /* to struct tally */
    struct map versions; /* by config hash; totals.c has the values */
    int64_t hosts_live, hosts_with_periods, never_succeeded;
    struct map next_times, success_times; /* totals.c keeps the earliest of each findable */
};

/* A zeroed one is empty. */
struct totals {
    struct map jobs;             /* to struct job_total */
    struct map errors, warnings; /* to struct tally */
    int64_t hosts[HOST_STATES];
    int64_t hosts_unknown, hosts_with_errors, hosts_duplicated, hosts_unconfirmed;
    const struct totals *fleet; /* if these are of some hosts only, those of all */
};

/* only_job is NULL for all. */
void totals_add(struct totals *totals, const struct member *member, const char *only_job);
/* The member must have been added, with all its jobs, exactly as it is now. */
void totals_subtract(struct totals *totals, const struct member *member);
void totals_free(struct totals *totals);

/* Whether a job has work left on a host, or may have. A silent host may have missed a period. */
bool job_is_unfinished(const struct member *member, const struct report_job *job);
/* Seconds until a host has no task of a job left to run, or -1 if there is no telling. */
double job_eta(const struct member *member, const struct report_job *job);
/* That of the slowest host that has one, rounded up by at most 5%; or -1. */
double total_eta(const struct job_total *total);
/* Whether the host is silent, and the job has a version there that it may since have left. */
bool job_is_outdated(const struct totals *totals, const struct member *member,
                     const struct report_job *job);
int64_t total_hosts_outdated(const struct totals *totals, const struct job_total *total);
/* Whether it has no task, and never had a period: "0 of 0", which is no success. */
bool total_is_empty(const struct job_total *total);
/* Whether nothing is left to do, or in doubt, on any host. It may be empty. */
bool total_is_settled(const struct totals *totals, const struct job_total *total);
/* Settled, and not empty. This is what "finished" means everywhere. */
bool total_is_finished(const struct totals *totals, const struct job_total *total);
/* Epoch seconds, or 0 for none. The second is 0 too while some task has never succeeded. */
int64_t total_next_time(const struct job_total *total);
int64_t total_oldest_success_time(const struct job_total *total);
/* From 0 to 1; 1 only if it is finished. */
double total_progress(const struct totals *totals, const struct job_total *total);
/* The hosts that have reported, but not this job. */
int64_t total_hosts_lacking(const struct totals *totals, const struct job_total *total);
/* Appends what holds that differ only in their readings and times have in common. */
void hold_essence(struct buf *out, const char *hold);
