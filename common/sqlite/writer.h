/* Works on one SQLite file in batches, on a thread of its own, so that a stalled disk never stalls
 * the loop. Operations take effect, and finish, in the order of submission. */
#pragma once

#include "common/os/loop.h"
#include "common/sqlite/sql.h"

/* Make this the first member of a struct that holds the operation's data. */
struct operation {
    /* On the thread, inside the batch's transaction. Runs again if that fails. May be NULL. */
    void (*change)(struct operation *operation, struct sql *sql);
    /* On the thread, after the transaction. May be NULL. */
    void (*read)(struct operation *operation, struct sql *sql);
    /* On the loop; it owns the operation. failure is NULL once the change is committed. */
    void (*done)(struct operation *operation, const char *failure);
    size_t bytes; /* counted by writer_pending_bytes() */

    struct operation *next;
    int64_t submitted_ms;
    char *failure;
};

struct writer_options {
    int64_t gap_ms; /* the least time between batches */
    bool lossy;     /* give up a batch that fails; otherwise retry it until it works */
    /* Called after each batch, whether it worked or not. May be NULL. */
    loop_callback *on_batch;
    void *context;
};

struct writer;

/* Takes over sql, even on failure. */
struct writer *writer_new(struct event_base *base, struct sql *sql, struct writer_options options,
                          struct error *error);
void writer_submit(struct writer *writer, struct operation *operation);
/* Starts the next batch without waiting out the gap. */
void writer_hurry(struct writer *writer);
/* When the oldest unfinished operation was submitted, or CLOCK_NEVER if there is none. One that
 * only reads does not count, since nothing is lost with it. */
int64_t writer_oldest_ms(const struct writer *writer);
size_t writer_pending_bytes(const struct writer *writer);
/* Why the latest batch failed, or NULL. */
const char *writer_failure(const struct writer *writer);
/* Whether some batch has shown the file to be corrupt. */
bool writer_found_damage(const struct writer *writer);
/* Tries once to finish what is pending, fails the rest, and closes the file. */
void writer_free(struct writer *writer);
