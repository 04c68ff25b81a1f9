/* Sums of reports, and the API's view of them. An agent is a fleet of one, so both daemons answer
 * /v1/jobs and /v1/hosts through this. */
#pragma once

#include "common/map.h"
#include "common/report.h"

enum host_state { HOST_LIVE, HOST_STALE, HOST_STOPPED, HOST_MISSING, HOST_STATES };

/* A zeroed one is empty. */
struct totals {
    struct map jobs;
    struct map errors, warnings; /* message to the number of hosts that give it */
    int64_t hosts_unknown, hosts_with_errors;
    int64_t hosts[HOST_STATES]; /* kept by the owner, since states change without reports */
};

void totals_add(struct totals *totals, const struct report *report);
/* The report must have been added. */
void totals_subtract(struct totals *totals, const struct report *report);
void totals_free(struct totals *totals);

/* A new reply that says how many hosts are in each state. */
struct json *totals_new_reply(const struct totals *totals);
/* The reply to /v1/jobs. */
struct json *totals_jobs_reply(const struct totals *totals);
/* Appends one entry of /v1/hosts. */
void totals_write_host(struct json *hosts, const struct report *report, enum host_state state,
                       int64_t age_ms);
