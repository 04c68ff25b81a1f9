/* Fetches the listings of one source in the background.
 *
 * It asks about one parent at a time, which is gentle on a database. But a fetch that takes long is
 * left to itself, and the rest go on beside it, so a slow parent delays only its own listing. */
#pragma once

#include "common/os/loop.h"
#include "nodesrc/listings.h"

struct fetcher;

typedef ARRAY(struct fetch) fetch_list;

/* Borrows the source. changed says that there may be results to collect; it comes a few times a
 * second at most, unless a round has ended. */
struct fetcher *fetcher_new(struct event_base *base, const struct source *source,
                            struct callback changed);
/* Queues a fetch, unless that parent has one that has not been collected; returns which. Parents
 * that were slow before wait for the others. Call fetcher_collect() afterwards. */
bool fetcher_ask(struct fetcher *fetcher, const char *parent, bool was_slow);
/* Appends the results so far, and starts what can start. A fetch that is overdue gives an error
 * now, and its own result later, if it ever ends. */
void fetcher_collect(struct fetcher *fetcher, fetch_list *results);
/* Whether fetches are queued, or are running and not yet slow. */
bool fetcher_is_busy(const struct fetcher *fetcher);
/* Drops the queue, and cancels what runs. Returns whether every thread has ended; until then,
 * changed is called as each does. */
bool fetcher_stop(struct fetcher *fetcher);
/* Only once fetcher_stop() has returned true. */
void fetcher_free(struct fetcher *fetcher);
