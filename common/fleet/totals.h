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
    struct map errors, holds;  /* to struct tally */
    struct progress_sum progress;
};

/* A zeroed one is empty. */
struct totals {
    struct map jobs;             /* to struct job_total */
    struct map errors, warnings; /* to struct tally */
    int64_t hosts[HOST_STATES];
    int64_t hosts_unknown, hosts_with_errors, hosts_duplicated, hosts_unconfirmed;
};

/* only_job is NULL for all. */
void totals_add(struct totals *totals, const struct member *member, const char *only_job);
/* The member must have been added, with all its jobs, exactly as it is now. */
void totals_subtract(struct totals *totals, const struct member *member);
void totals_free(struct totals *totals);

/* Whether a job has work left on a host, or may have. */
bool job_is_unfinished(const struct member *member, const struct report_job *job);
/* Seconds until a host has no task of a job left to run, or -1 if there is no telling. */
double job_eta(const struct member *member, const struct report_job *job);
/* That of the slowest host that has one, rounded up by at most 5%; or -1. */
double total_eta(const struct job_total *total);
bool total_is_finished(const struct totals *totals, const struct job_total *total);
/* From 0 to 1; 1 only if it is finished. */
double total_progress(const struct totals *totals, const struct job_total *total);
/* The hosts that have reported, but not this job. */
int64_t total_hosts_lacking(const struct totals *totals, const struct job_total *total);
/* Appends what holds that differ only in their readings and times have in common. */
void hold_essence(struct buf *out, const char *hold);
