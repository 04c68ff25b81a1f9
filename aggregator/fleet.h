/* The fleet table: each host's newest report, and their totals, kept by difference. It does no I/O.
 *
 * A silent host is forgotten only on request, since that makes a half-done job look finished. */
#pragma once

#include "aggregator/runs.h"
#include "common/fleet/roster.h"
#include "common/view/view.h"

#include <sys/queue.h>

#define FLEET_MAX_JOBS 10000

/* A new host or run is saved sooner than new counts, which the host will repeat. */
enum urgency { SAVED, SAVE_IN_TURN, SAVE_SOON, URGENCIES };

struct fleet_host {
    struct member member; /* first, so that a view can point to either */
    struct runs runs;
    int64_t made_by_ms; /* when its report was made, at the latest; 0 if that came from the store */
    int64_t rival_ms;   /* when another agent last claimed its name */
    int64_t stored_heard_at_ms; /* by the wall clock, if it came from the store */
    bool expected;              /* it is on the roster */
    enum urgency urgency;
    TAILQ_ENTRY(fleet_host) live_link, save_link;
};

TAILQ_HEAD(host_queue, fleet_host);

/* Hears of a report just before it takes the place of its host's last, which may be NULL. */
typedef void fleet_listener(void *context, const struct report *before,
                            const struct report *report);

struct fleet {
    int64_t stale_after_ms;
    int64_t confirm_by_ms; /* when restored hosts stop being unconfirmed; CLOCK_NEVER afterwards */
    struct map hosts;      /* by name */
    struct totals totals;
    struct host_queue live; /* the longest silent first */
    ARRAY(struct member *) by_name;
    bool sorted;
    struct host_queue unsaved[URGENCIES];
    fleet_listener *listener; /* may be NULL */
    void *listener_context;
};

enum intake {
    INTAKE_NEW,
    INTAKE_OLD,
    INTAKE_RIVAL,
    INTAKE_TOO_MANY_HOSTS,
    INTAKE_TOO_MANY_JOBS,
};

/* Times are monotonic, and must never go back. */
void fleet_init(struct fleet *fleet, int64_t stale_after_ms, int64_t now_ms);
void fleet_free(struct fleet *fleet);

/* Takes over the report only if it is new. */
enum intake fleet_take(struct fleet *fleet, struct report *report, int64_t now_ms);
/* Adds a host from the store. It is not live until it is heard from. */
struct fleet_host *fleet_restore(struct fleet *fleet, struct report *report, int64_t heard_ms);
/* Replaces the roster: the hosts that are missing until they report. */
void fleet_expect(struct fleet *fleet, const struct strings *names);
/* Drops a host; or, if it is on the roster, makes it missing. */
void fleet_forget(struct fleet *fleet, struct fleet_host *host);
/* The host that most needs saving, which then counts as saved; or NULL. */
struct fleet_host *fleet_next_unsaved(struct fleet *fleet, enum urgency least);

/* The fleet as it is now. It is valid until the next change. */
struct view fleet_view(struct fleet *fleet, int64_t now_ms);
