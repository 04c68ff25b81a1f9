/* Structs to and from JSON, by a table of their fields, with no tree in between: an aggregator
 * reads thousands of reports a second.
 *
 * A field that is zero or empty is left out, and one that is absent stays zero. Unknown keys are
 * skipped. */
#pragma once

#include "common/json/json.h"

enum field_type {
    FIELD_NAME,     /* char *: over `most` bytes is an error */
    FIELD_MESSAGE,  /* char *: cut at `most` bytes */
    FIELD_ID,       /* uint64_t, as hexadecimal text, since JSON numbers are not safe at 64 bits */
    FIELD_INTEGER,  /* int64_t, from 0 to `most` */
    FIELD_NUMBER,   /* double, likewise */
    FIELD_FLAG,     /* bool */
    FIELD_MESSAGES, /* struct strings: the first `most` are kept */
    FIELD_LABELS,   /* struct json *, an object of strings: likewise */
    FIELD_RECORDS,  /* an ARRAY of `items`: likewise, unless it is `vital` */
};

#define RECORD_MESSAGE_BYTES 1024

struct layout;

struct field {
    const char *key; /* NULL ends a table */
    size_t offset;
    int64_t most;
    const struct layout *items;
    enum field_type type;
    bool vital; /* text is required; a list is never cut short or shed */
};

/* The field for a member of a struct, under the member's name. The rest of struct field follows. */
#define FIELD(record, member, kind, ...)                                                           \
    {                                                                                              \
        .key = #member, .type = (kind), .offset = offsetof(struct record, member), __VA_ARGS__     \
    }

struct layout {
    size_t size;
    const struct field *fields;
};

/* Appends a record. A brief one sheds its lists of records, and all but the start of its lists of
 * messages. */
void record_write(struct buf *out, const struct layout *layout, const void *record, bool brief);
/* Fills a zeroed record. Clear it afterwards, whether or not this worked. */
bool record_read(const char *text, size_t length, const struct layout *layout, void *record,
                 struct error *error);
/* Frees what a record points to. */
void record_clear(const struct layout *layout, void *record);

/* Any ARRAY, as these functions see it. */
struct __attribute__((may_alias)) record_list {
    char *items;
    size_t count, capacity;
};
