/* The pauses on this host, and how far it has got with the aggregator's orders. They are few, so
 * each change saves them all. A zeroed set is empty. */
#pragma once

#include "agent/store/statuses.h"

/* A job may have one of each kind, and lifting one leaves the others. An upgrade's handover has
 * their numbers, so only append. */
enum pause_kind {
    PAUSE_LOCAL,
    PAUSE_BREAKER,
    PAUSE_FLEET,
    PAUSE_FORGIVENESS, /* never active: it only keeps an order to forgive from acting twice */
    PAUSE_STANDING, /* never active: the order that decides the fleet's pause, if not the latest */
    PAUSE_RUN,      /* these two are like PAUSE_FORGIVENESS */
    PAUSE_ACCEPTANCE,
    PAUSE_KINDS,
};

extern const char *const pause_kind_names[PAUSE_KINDS];

struct pause {
    enum pause_kind kind;
    char *job;   /* empty for every job */
    bool active; /* one that has been lifted keeps its version, so that a repeat cannot renew it */
    char *reason;
    int64_t since_ms, until_ms; /* wall clock; until_ms is 0 for no end */
    int64_t version;            /* of its order; for a breaker, the hash of its job */

    /* These are not stored. A pause with an end is over for good at its deadline, on the monotonic
     * clock. One that was read from disk also goes by the wall clock, but that may be wrong. So
     * past until_ms it is only dormant: not active, yet kept, in case the clock is set back. */
    int64_t deadline_ms;
    bool was_read, dormant;
};

struct pauses {
    ARRAY(struct pause) list;
};

/* Both results are valid until the next pauses_at(). */
struct pause *pauses_find(const struct pauses *pauses, enum pause_kind kind, const char *job);
/* Adds an inactive one if there is none. */
struct pause *pauses_at(struct pauses *pauses, enum pause_kind kind, const char *job);
/* reason may be NULL, and a negative lasting_ms means no end. One operator's short pause must not
 * end another's long one, so if the pause in force lasts longer, it stays and this returns false.
 */
bool pause_begin(struct pause *pause, const char *reason, int64_t lasting_ms);
/* When a pause with an end will be over, by the wall clock as it is now set. */
int64_t pause_end_ms(const struct pause *pause);
/* The highest version of any order. */
int64_t pauses_version(const struct pauses *pauses);
struct pauses pauses_copy(const struct pauses *pauses);
void pauses_free(struct pauses *pauses);

/* These two block. */
bool pauses_read(struct pauses *pauses, struct sql *sql, struct error *error);
void pauses_write(const struct pauses *pauses, struct sql *sql);
/* Saves a copy in the background. */
void pauses_save(const struct pauses *pauses, struct statuses *statuses);
