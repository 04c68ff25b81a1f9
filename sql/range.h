/* Ranges of a table's key: their SQL, and the queries that find where one ends.
 *
 * A position is a value for each column of the key. The server makes every comparison, so any type
 * and collation will do. */
#pragma once

#include "sql/engine.h"

struct range {
    const struct key *key;
    const struct strings *after;   /* empty at the start of the table */
    const struct strings *through; /* empty if the range has no rows */
};

/* Appends a condition in parentheses. qualifier goes before each column, and may be empty. */
void range_write(struct session *session, struct buf *out, struct range range,
                 const char *qualifier);
/* Appends the highest position, or nothing if the table is empty. */
bool range_find_last(struct session *session, const struct table *table, const struct key *key,
                     struct strings *last);
/* Appends the position that ends the first *rows rows of a range. If the range has fewer, that is
 * its own end, and *rows becomes their number. */
bool range_find_end(struct session *session, const struct table *table, struct range range,
                    int64_t *rows, struct strings *end);
bool positions_equal(const struct strings *left, const struct strings *right);

/* The key's columns, as in ORDER BY. */
NEVER_NULL char *key_to_text(struct session *session, const struct key *key);
/* Both leave it zeroed. */
void key_clear(struct key *key);
void facts_clear(struct table_facts *facts);
