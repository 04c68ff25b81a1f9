/* A mark tells a table from another of its name, on an engine whose tables have no lasting id. It
 * is kept in the table's definition, so it is replicated, outlasts a rebuild, and goes with a DROP.
 *
 * In 9f86d081884c_2_7d65a3f0, the first part is random and stays. Whenever a task starts afresh,
 * the count rises and a random stamp goes in front of the last few. So a copy of the table from
 * before then lacks that stamp, even once its own count has caught up. */
#pragma once

#include "sql/engine.h"

/* The identity of a table that has no mark. */
#define NO_MARK "unmarked"

/* The length of the mark at the start of text, or 0 if there is none. */
size_t mark_length(const char *text);
/* Appends the mark that replaces current, which need not be a mark. */
void mark_add_next(struct buf *out, const char *current);
/* An engine's compare_identities(). */
enum likeness mark_compare(const char *recorded, const char *current);
