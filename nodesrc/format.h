/* Patterns for node names, such as "{parent}__{i:0>3}". `{{` and `}}` are literal braces. */
#pragma once

#include "common/json/read.h"

/* Appends the pattern with each of the NULL-terminated names replaced by the value at its index. */
bool format_apply(struct buf *out, const char *pattern, const char *const *names,
                  const char *const *values, struct error *error);
/* A copy of the pattern in value, or of fallback if there is none; records an error if it is bad.
 */
char *format_read(struct problems *problems, const struct json *value, const char *fallback,
                  const char *const *names);
