/* The PUB socket: repeats the book of orders to the agents that have dialled it. */
#pragma once

#include "aggregator/book.h"
#include "aggregator/settings.h"

struct broadcaster;

/* Borrows both. Open it before any socket that is not nanomsg's listens. */
struct broadcaster *broadcaster_open(struct event_base *base, const struct settings *settings,
                                     const struct book *book, struct error *error);
/* Sends at once, and again a few times, since PUB drops what a peer is not ready for. */
void broadcaster_hurry(struct broadcaster *broadcaster);
/* broadcaster may be NULL. */
int64_t broadcaster_connections(const struct broadcaster *broadcaster);
/* Sets *broadcaster to NULL, and then runs the loop until a send in progress has ended. */
void broadcaster_close(struct broadcaster **slot);
