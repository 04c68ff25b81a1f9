/* Events that are waiting to be told, added up by kind and job. However many are added, it stays
 * small. It does no I/O. */
#pragma once

#include "common/base/map.h"
#include "common/json/json.h"
#include "common/notice/event.h"

/* Past this many entries, further jobs share one entry for each kind, which names no job. */
#define BATCH_MAX_ENTRIES 200
#define BATCH_MAX_SAMPLES 5

struct kept_sample {
    char *host, *node, *message;
    uint64_t essence; /* the same for messages that differ only in numbers and names */
};

struct batch_entry {
    char *key;
    enum event_kind kind;
    char *job; /* or NULL */
    int64_t count;
    int64_t first_time, last_time; /* epoch seconds */
    size_t sample_count;
    struct kept_sample samples[BATCH_MAX_SAMPLES];
};

/* A zeroed one is empty. */
struct batch {
    struct map entries; /* by their keys */
};

/* job may be NULL. Returns the entry that took the events. */
struct batch_entry *batch_add(struct batch *batch, enum event_kind kind, const char *job,
                              int64_t count, int64_t time);
/* Keeps a copy if there is room, or if it adds a message that the others lack. */
void batch_offer_sample(struct batch_entry *entry, struct sample sample);
/* Adds a copy of another batch's entry, unless that is NULL. Returns the one that took it. */
struct batch_entry *batch_merge(struct batch *batch, const struct batch_entry *entry);
void batch_remove(struct batch *batch, const char *key);
void batch_free(struct batch *batch);

/* An entry as a notice has it, less its `message`. */
void batch_write_entry(const struct batch_entry *entry, struct json *object);
/* Adds such an entry. Returns NULL, and adds nothing, if it is not one. */
struct batch_entry *batch_read_entry(struct batch *batch, const struct json *object);
