/* Finds the line of a task's stderr that names its error. That is often not the last one: an SQL
 * client goes on to point into the statement, and a script may tidy up afterwards. */
#pragma once

#include "common/base/buf.h"

/* How much of the end of stderr is worth keeping for this. */
#define ERROR_SEARCH_BYTES 32768

/* Appends that line, and to context the lines around it, as valid UTF-8. context gets nothing if
 * there are no other lines. */
void error_line_find(const char *bytes, size_t length, struct buf *line, struct buf *context);
