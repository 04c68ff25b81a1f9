/* One host's claims on shared resources, for the files of this folder only.
 *
 * A pool is one resource in one scope. A claim has a row in each pool that it needs. A row with a
 * ticket waits, and one whose ticket is 0 holds. To take its pools, a claim first marks its rows as
 * held, then adds up each pool, and steps back if one is over its limit. Of any claims that
 * overlap, the last to mark its rows sees all the others, so no lock is needed.
 *
 * A statement that was given up on may still reach the server much later. So an ID is never used
 * twice, and each write to held rows names a beat, which only rises. */
#pragma once

#include "common/base/map.h"
#include "common/json/json.h"
#include "sql/shared/store.h"

/* A row that waits promises to be back within this, and is passed over if it is not. */
#define LONGEST_PROMISE_MS 120000
/* A promise lasts this much beyond the claim's next look. */
#define GRACE_MS 4000
/* A line may move faster than a claim far back had reckoned. While its next look is further off
 * than this, no room is kept for it. */
#define ASLEEP_MS 1500

struct need {
    char pool[17];
    const char *resource, *scope;
    amount demand, limit;
};

enum claim_state { CLAIM_WAITING, CLAIM_HELD, CLAIM_DROPPED };

struct claim {
    struct json *terms; /* the agent's line, into which the strings point */
    const char *id;
    enum claim_state state;
    ARRAY(struct need) needs; /* in the order in which it queues for them */
    int64_t lease_ms, keep_ms;

    /* While it waits. */
    int64_t ticket;
    size_t queued;        /* it has rows for this many of its needs */
    int64_t doubted_beat; /* its rows may be marked as held with this; or 0 */
    int64_t due_ms, promised_ms, told_ms;
    int64_t joined_ms, joined_behind; /* when it came to its latest queue, and behind how many */

    /* While it holds. */
    bool must_write; /* its rows are missing or out of date */
    bool must_fit;   /* they were missing, so others may have taken its place */
};

struct claims {
    struct store store;
    const char *host, *owner;
    struct map by_id;
    struct map sightings; /* see holders.c */
    int64_t beat;
};

/* A pool, as one claim finds it. */
struct standing {
    bool has_row, is_held; /* the claim's own */
    amount limit;          /* the lowest that any host there has */
    char lowered_by[256];  /* that host, if its limit is below the claim's own */
    amount used, wanted;   /* by the other holders, and by those ahead that could ever fit */
    amount expected;       /* the part of that which is wanted by those who are not asleep */
    int64_t ahead;
    bool has_absentees;
    bool is_partial; /* the look ended before it came to the claim's own row */
};

/* rows.c: the statements on claims. Each is safe to repeat. */
/* Adds the rows of the needs from `first` up to `end`, as waiting ones. */
bool rows_add(struct claims *claims, const struct claim *claim, size_t first, size_t end,
              int64_t promise_ms);
/* Removes the waiting rows of the needs from `first` on. */
bool rows_trim(struct claims *claims, const struct claim *claim, size_t first);
bool rows_promise(struct claims *claims, const struct claim *claim, int64_t promise_ms);
/* Marks them as held, with a new claims->beat and the claim's present node and limits. */
bool rows_mark(struct claims *claims, const struct claim *claim);
/* Makes them wait again, if they still have that beat. */
bool rows_unmark(struct claims *claims, const struct claim *claim, int64_t beat);
/* Gives every held claim a new beat, and adds to a map from IDs how many rows each has. */
bool rows_renew(struct claims *claims, struct map *counts);
bool rows_remove_dropped(struct claims *claims);
/* Removes a claim of any host, if it still has that beat. */
bool rows_evict(struct claims *claims, const char *id, int64_t beat);
bool rows_remove_absentees(struct claims *claims, const struct need *need);
/* Looks at the holders, and at those who wait with a ticket up to that one. */
bool rows_survey(struct claims *claims, const struct claim *claim, const struct need *need,
                 int64_t ticket, int most_rows, struct standing *standing);
/* Whether the claim's rows are held, and no pool of theirs is over its limit. */
bool rows_fit(struct claims *claims, const struct claim *claim, bool *fit);

/* waiting.c */
bool waiting_join(struct claims *claims, struct claim *claim);
/* Takes the claim's pools if its turn has come, and otherwise sets when to look again. */
bool waiting_look(struct claims *claims, struct claim *claim);

/* holding.c */
bool holding_renew(struct claims *claims);

/* holders.c: lists a pool's first holders, and evicts those that have been silent for too long. */
bool holders_review(struct claims *claims, const struct need *need, struct json *list,
                    bool *evicted);
void holders_forget(struct claims *claims);

/* lease.c: a line for the agent. */
struct json *event_new(const char *name, const struct claim *claim);
