/* Sends the host's report to each aggregator, soon after a change and every few seconds anyway. */
#pragma once

#include "common/fleet/report.h"
#include "common/fleet/seal.h"
#include "common/os/loop.h"

struct publisher;

/* Returns the host's present report, with no run ID or sequence number. */
typedef struct report *publisher_source(void *context);

/* These carry on across an upgrade, so that aggregators see one unbroken run. */
struct publisher_position {
    uint64_t run_id;
    int64_t sequence;
    int64_t started_ms; /* monotonic */
};

struct publisher *publisher_new(struct event_base *base, struct publisher_position position,
                                publisher_source *source, void *context);
/* Starts and stops senders to match. An empty list stops them all, with no goodbye. */
void publisher_configure(struct publisher *publisher, const struct strings *aggregators,
                         const struct keys *keys);
void publisher_changed(struct publisher *publisher);
struct publisher_position publisher_position(const struct publisher *publisher);
/* Sends a last report, and waits up to a few seconds for it to leave. */
void publisher_say_goodbye(struct publisher *publisher);
void publisher_free(struct publisher *publisher);
