/* The fleet table: each host's newest report, and their totals, kept by difference. It does no I/O.
 *
 * A silent host is never forgotten, since that would make a half-done job look finished. */
#pragma once

#include "common/totals.h"

#include <sys/queue.h>

#define FLEET_MAX_HOSTS 100000
#define FLEET_RETIRED_RUNS 16

struct fleet_host {
    struct report *report;
    enum host_state state;
    int64_t heard_ms; /* monotonic */
    /* Earlier runs of its agent, whose late or repeated reports must not move it backwards. */
    uint64_t retired_runs[FLEET_RETIRED_RUNS];
    bool unsaved;
    TAILQ_ENTRY(fleet_host) live_link;
};

struct fleet {
    int64_t stale_after_ms;
    struct map hosts; /* by name */
    struct totals totals;
    TAILQ_HEAD(, fleet_host) live; /* the longest silent first */
    ARRAY(struct fleet_host *) by_name;
    bool sorted;
    ARRAY(struct fleet_host *) unsaved; /* the store empties this */
};

enum intake { INTAKE_NEW, INTAKE_REPEATED, INTAKE_RETIRED_RUN, INTAKE_FULL };

void fleet_init(struct fleet *fleet, int64_t stale_after_ms);
void fleet_free(struct fleet *fleet);

/* Takes over the report only if it is new. now_ms must never go back. */
enum intake fleet_take(struct fleet *fleet, struct report *report, int64_t now_ms);
/* Adds a host from the store. It is not live until it is heard from. */
struct fleet_host *fleet_restore(struct fleet *fleet, struct report *report, int64_t heard_ms);
/* Marks the hosts that have gone silent. Call it before reading states or totals. */
void fleet_age(struct fleet *fleet, int64_t now_ms);
/* Puts by_name in order. */
void fleet_sort(struct fleet *fleet);
