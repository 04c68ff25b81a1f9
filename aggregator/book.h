/* The orders in force: the state that operators want of the fleet. A zeroed book is empty. */
#pragma once

#include "common/fleet/orders.h"
#include "common/view/view.h"

struct booking {
    struct order order;
    int64_t time_ms, expires_at_ms; /* wall clock */
    char *source;                   /* who gave it */
};

struct book {
    ARRAY(struct booking) list; /* oldest first */
    int64_t refresh;            /* as in struct orders; not stored */
};

/* Takes over the order, gives it its version, and drops the orders that it supersedes. Returns NULL
 * if the book is full. */
const struct booking *book_add(struct book *book, struct order order, const char *source,
                               const struct view *fleet, int64_t wall_ms);
/* Appends the message that agents get. */
void book_encode(const struct book *book, int64_t wall_ms, struct buf *out);
void book_free(struct book *book);

/* As the API shows it, and as it is stored. */
void booking_write(const struct booking *booking, struct json *object);
bool book_restore(struct book *book, const struct json *object, struct error *error);
/* Adds how many of its hosts have acknowledged it, and names the first few that have not. */
void booking_write_progress(const struct book *book, const struct booking *booking,
                            const struct view *fleet, struct json *object);
