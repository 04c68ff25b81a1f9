/* Statements that change a row of the status database, run in the background. */
#pragma once

#include "agent/store/statuses.h"

/* types and the arguments are as for sql_query(), with only s and i. The arguments are copied; the
 * statement and types must be constants. */
void rows_change(struct statuses *statuses, const char *statement, const char *types, ...);
/* Copies the rows that a query gives with a statement that has a ? for each column. It stops
 * quietly at what cannot be read. Blocks. */
void rows_copy(struct sql *from, const char *query, struct sql *to, const char *statement);

/* Numbers that the agent keeps by name. Reading blocks, and gives 0 for one that is not there. */
int64_t fact_read(struct sql *sql, const char *name);
/* Fills a map with those whose names start so, each as an allocated int64_t. Blocks. */
void facts_read(struct sql *sql, const char *prefix, struct map *facts);
void fact_save(struct statuses *statuses, const char *name, int64_t value);
