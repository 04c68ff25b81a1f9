/* The throttles in use: their latest readings, and what follows from those. */
#pragma once

#include "agent/config/config.h"
#include "agent/gates/throttle/adapter.h"
#include "agent/gates/throttle/gauge.h"
#include "agent/sched/sched.h"
#include "common/base/log.h"

struct throttle {
    struct throttles *owner;
    const struct throttle_spec *spec;
    char *name;
    uint64_t hash;
    struct gauge *gauge; /* NULL for a signal of the database */
    double value;
    char *failure; /* why there is no reading, or NULL */
    bool tripped;  /* it has passed the hold threshold, and not come back to the other */
    bool has_answered;
    struct adapter adapter;
};

struct ended_throttle {
    char *name;
    uint64_t hash;
    struct adapter adapter;
};

/* Fill in the first four; the rest starts zeroed. */
struct throttles {
    struct event_base *base;
    struct sched *sched;
    /* After each reading. changed says whether the throttle's hold or limit has. */
    void (*on_reading)(void *context, const struct throttle *throttle, bool changed);
    void *context;

    const struct config *config;
    ARRAY(struct throttle *) list;
    struct log_limit changes;
    /* Those that were tripped when they were ended. Their successors start out tripped, so that an
     * edit or an upgrade releases no hold. */
    struct strings were_tripped;
    /* Those that an upgrade has ended. A successor with the same settings takes up the limit. */
    ARRAY(struct ended_throttle) ended;
};

/* Borrows the config until the next call. A throttle whose settings are unchanged keeps its state.
 * NULL ends them all. */
void throttles_configure(struct throttles *throttles, const struct config *config);
/* Gives the database's signals their readings, as a watcher_callback has them. */
void throttles_feed(struct throttles *throttles, const struct json *reading, const char *failure);
void throttles_free(struct throttles *throttles);
/* Sets the scheduler's ceilings. Call it before and after starting tasks. Returns when it must next
 * be called, or CLOCK_NEVER. */
int64_t throttles_set_ceilings(struct throttles *throttles, int64_t now_ms);

bool throttle_covers(const struct throttle *throttle, const char *job);
bool throttle_holds(const struct throttle *throttle);
/* Whether the latest reading calls for ending a running task. */
bool throttle_stops(const struct throttle *throttle);
/* Of one that adapts: whether it is what keeps a task with this demand waiting. */
bool throttle_limits(const struct throttle *throttle, amount demand);
/* Of one that adapts: how much of its resource may be in use, on average. */
amount throttle_limit(const struct throttle *throttle);

/* Each gives the text of a hold, with the reading and the threshold. */
char *throttle_explain_hold(const struct throttle *throttle);
char *throttle_explain_limit(const struct throttle *throttle);
