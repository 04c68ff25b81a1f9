/* What notices must remember across a restart, in a table of the daemon's own database. Whatever
 * has changed is saved in one transaction, in order with the daemon's other writes.
 *
 * The table is `memos (topic TEXT, key TEXT, json TEXT, PRIMARY KEY (topic, key))`. */
#pragma once

#include "common/json/json.h"
#include "common/sqlite/writer.h"

enum memo_topic {
    MEMO_PENDING,    /* events that have not been delivered */
    MEMO_AWAITED,    /* jobs whose finish would be news */
    MEMO_HOST,       /* what the aggregator has told of each host */
    MEMO_HOSTS_KEPT, /* one row, while those are being kept up to date */
    MEMO_TOPICS,
};

struct memo;

struct memo_owner {
    /* Takes up one row at the start. */
    void (*restore)(void *context, const char *key, const struct json *value);
    /* A new value for a key's row, or NULL to have none. */
    struct json *(*describe)(void *context, const char *key);
    void *context;
};

/* Reads every row, for memo_new(). Blocks. */
struct json *memo_read(struct sql *sql);
/* Takes over the rows. The memo must outlive the writer. */
struct memo *memo_new(struct event_base *base, struct writer *writer, struct json *rows);
/* Hands a topic's rows to its owner. */
void memo_attach(struct memo *memo, enum memo_topic topic, struct memo_owner owner);
/* Has a key's row saved soon. */
void memo_touch(struct memo *memo, enum memo_topic topic, const char *key);
/* Submits what has been touched to the writer now. */
void memo_flush(struct memo *memo);
/* Flushes, and lets go of the writer and the owners. */
void memo_close(struct memo *memo);
void memo_free(struct memo *memo);
