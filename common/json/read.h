/* Typed readers of config values.
 *
 * Each returns true if it stored a result. For an absent (NULL) value it does nothing, so the
 * caller's default stands; for a bad one it also records an error. Scalars are coerced as Bistro
 * does: "7" and 7.0 are integers, 7 is a string, and 1 and "yes" are booleans. Strings stay
 * borrowed from the document. */
#pragma once

#include "common/json/problems.h"

/* The member, or NULL after recording that it is missing. A NULL object gives NULL quietly. */
const struct json *read_required(struct problems *problems, const struct json *object,
                                 const char *key);
/* The member under either of two spellings; having both is an error. */
const struct json *read_either(struct problems *problems, const struct json *object,
                               const char *key, const char *alias);
/* The value if it is of that kind, else NULL. */
const struct json *read_object(struct problems *problems, const struct json *value);
const struct json *read_array(struct problems *problems, const struct json *value);
/* As read_object, and reports each key that is not in the NULL-terminated list. */
const struct json *read_record(struct problems *problems, const struct json *value,
                               const char *const *keys);
void read_unknown_key(struct problems *problems, const struct json *member,
                      const char *const *keys);

bool read_bool(struct problems *problems, const struct json *value, bool *result);
bool read_string(struct problems *problems, const struct json *value, const char **result);
/* Appends copies of an array's strings. */
bool read_strings(struct problems *problems, const struct json *value, struct strings *result);
/* As read_strings, for a program and its arguments. */
bool read_argv(struct problems *problems, const struct json *value, struct strings *result);
bool read_integer(struct problems *problems, const struct json *value, int64_t least, int64_t most,
                  int64_t *result);
bool read_number(struct problems *problems, const struct json *value, double *result);
bool read_amount(struct problems *problems, const struct json *value, amount *result);
/* Seconds, fractions allowed, stored as milliseconds. */
bool read_seconds(struct problems *problems, const struct json *value, int64_t least_ms,
                  int64_t *result_ms);
/* One of a NULL-terminated list of words, stored as its index. */
bool read_choice(struct problems *problems, const struct json *value, const char *const *words,
                 unsigned *result);
/* Whether name is neither empty nor too long; if it is, records an error about value. */
bool read_check_name(struct problems *problems, const struct json *value, const char *name);
