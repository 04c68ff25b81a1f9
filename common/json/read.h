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
/* These two give a value for JSON_EACH_LISTED, or NULL. It is an array, or else what stands for a
 * list of one: for the first a name or a number, and for the second an object. */
const struct json *read_listed(struct problems *problems, const struct json *value);
const struct json *read_objects(struct problems *problems, const struct json *value);

/* read_keys.c: unknown keys. Most are ignored with a warning. One is an error if ignoring it could
 * run more work, or with less protection, than its writer meant. */

/* Names that people write for a key whose loss would do that. A table ends with a zeroed one. */
struct lookalike {
    const char *key;    /* the real one, whose near misses count too; NULL if it is elsewhere */
    const char *globs;  /* with spaces between them; for names in lower case, less their _ and - */
    const char *advice; /* NULL to suggest the key */
};

/* As read_object, and reports each key that is not in the NULL-terminated list. */
const struct json *read_record(struct problems *problems, const struct json *value,
                               const char *const *keys);
/* The same, where the lookalikes are errors. */
const struct json *read_guarded_record(struct problems *problems, const struct json *value,
                                       const char *const *keys, const struct lookalike *lookalikes);
/* For an object in which every key narrows or protects: any unknown key but a note is an error. */
const struct json *read_strict_record(struct problems *problems, const struct json *value,
                                      const char *const *keys);
void read_unknown_key(struct problems *problems, const struct json *member, const char *const *keys,
                      const struct lookalike *lookalikes);

bool read_bool(struct problems *problems, const struct json *value, bool *result);
bool read_string(struct problems *problems, const struct json *value, const char **result);
/* Appends copies of a list's strings. */
bool read_strings(struct problems *problems, const struct json *value, struct strings *result);
bool read_integer(struct problems *problems, const struct json *value, int64_t least, int64_t most,
                  int64_t *result);
bool read_number(struct problems *problems, const struct json *value, double *result);
bool read_amount(struct problems *problems, const struct json *value, amount *result);
/* A signal that can end a task, as "TERM", "sigterm" or 15. */
bool read_signal(struct problems *problems, const struct json *value, int *result);
/* One of a NULL-terminated list of words, stored as its index. Letter case does not count, nor do
 * the separators between words. */
bool read_choice(struct problems *problems, const struct json *value, const char *const *words,
                 unsigned *result);
/* Whether name is neither empty nor too long; if it is, records an error about value. */
bool read_check_name(struct problems *problems, const struct json *value, const char *name);
/* Whether the value is "never" or false, which switch off a key that takes a time. */
bool read_is_never(const struct json *value);
/* Whether the value is a number, or a string that holds only one. These two record nothing. */
bool read_is_number(const struct json *value, double *result);
/* Records that the value is not what was expected, and returns false. advice may be empty. */
bool read_mismatch(struct problems *problems, const struct json *value, const char *expected,
                   const char *advice);

/* read_units.c: values that may have a unit. The first three take a time such as "1h30m". */

/* A bare number is seconds, and may have a fraction. Stored as milliseconds. */
bool read_seconds(struct problems *problems, const struct json *value, int64_t least_ms,
                  int64_t *result_ms);
bool read_whole_seconds(struct problems *problems, const struct json *value, int64_t least,
                        int64_t most, int64_t *result);
/* A bare number is milliseconds. */
bool read_milliseconds(struct problems *problems, const struct json *value, int64_t least,
                       int64_t most, int64_t *result);
/* Bytes, or a size such as "64M". */
bool read_size(struct problems *problems, const struct json *value, int64_t least, int64_t most,
               int64_t *result);
/* A number, or a percentage of 1. */
bool read_fraction(struct problems *problems, const struct json *value, double *result);

/* What a bare number counts. A value with a unit of the same kind is converted to that. */
enum measure {
    MEASURE_UNKNOWN,
    MEASURE_SECONDS,
    MEASURE_MILLISECONDS,
    MEASURE_BYTES,
    MEASURE_MEGABYTES,
    MEASURE_PERCENT,
    MEASURE_FRACTION,
};

bool read_measure(struct problems *problems, const struct json *value, enum measure measure,
                  double *result);

/* read_argv.c: as read_strings, for a program and its arguments. It warns of what only a shell
 * would understand. */
bool read_argv(struct problems *problems, const struct json *value, struct strings *result);
bool argv_is_shell(const char *program);
