/* A JSON tree in which each value remembers where it was written.
 *
 * A value belongs to its parent; free only roots. Every function that reads a value accepts NULL,
 * so look-ups can be chained. */
#pragma once

#include "common/base/amount.h"
#include "common/base/array.h"
#include "common/base/buf.h"

#define JSON_MAX_DEPTH 64

enum json_type { JSON_NULL, JSON_BOOL, JSON_NUMBER, JSON_STRING, JSON_ARRAY, JSON_OBJECT };

struct place {
    const char *file;      /* borrowed from whoever called the parser; may be NULL */
    uint32_t line, column; /* from 1, in characters; 0 if not from a file */
};

struct json {
    enum json_type type;
    const char *key;  /* in the parent object; NULL in an array */
    const char *text; /* a string, a number as written, "true" or "false"; otherwise NULL */
    struct json *parent, *previous, *next, *first, *last;
    size_t count; /* of children */
    struct place place, key_place;
};

#define JSON_EACH(item, container)                                                                 \
    for (const struct json *item = json_first(container); (item); (item) = (item)->next)

/* Visits the items of an array. Any other value stands for a list of one. */
#define JSON_EACH_LISTED(item, value)                                                              \
    for (const struct json *item##_list = (value), *item = json_first_listed(item##_list); (item); \
         (item) = (item) == item##_list ? NULL : (item)->next)

/* Reading. The typed look-ups give the fallback for a member that is absent or of another type. */
const struct json *json_first(const struct json *container);
const struct json *json_first_listed(const struct json *value);
bool json_is(const struct json *value, enum json_type type);
struct json *json_get(const struct json *object, const char *key);
const char *json_get_string(const struct json *object, const char *key, const char *fallback);
int64_t json_get_integer(const struct json *object, const char *key, int64_t fallback);
double json_get_number(const struct json *object, const char *key, double fallback);
bool json_get_bool(const struct json *object, const char *key, bool fallback);
/* Whether the value is a number written as an integer that fits. */
bool json_to_integer(const struct json *value, int64_t *result);
/* The same for equal values, whatever the order of their keys. */
uint64_t json_hash(const struct json *value);

/* Building. Each call appends to parent and returns the new value; key and text are copied.
 * With a NULL parent the value is a root. */
NEVER_NULL struct json *json_add(struct json *parent, const char *key, enum json_type type,
                                 const char *text);
NEVER_NULL struct json *json_new_object(void);
NEVER_NULL struct json *json_add_object(struct json *parent, const char *key);
NEVER_NULL struct json *json_add_array(struct json *parent, const char *key);
/* NULL text gives null. */
struct json *json_add_string(struct json *parent, const char *key, const char *text);
struct json *json_add_integer(struct json *parent, const char *key, int64_t value);
/* As a string, for numbers that JavaScript could not read exactly. */
struct json *json_add_integer_text(struct json *parent, const char *key, int64_t value);
/* A hash or a random ID, as 16 hexadecimal digits. */
struct json *json_add_id(struct json *parent, const char *key, uint64_t id);
struct json *json_add_number(struct json *parent, const char *key, double value);
struct json *json_add_amount(struct json *parent, const char *key, amount value);
struct json *json_add_bool(struct json *parent, const char *key, bool value);
struct json *json_add_strings(struct json *parent, const char *key, const struct strings *strings);
NEVER_NULL struct json *json_add_copy(struct json *parent, const char *key,
                                      const struct json *value);
/* The member object under key, added if it is missing. */
NEVER_NULL struct json *json_object_at(struct json *parent, const char *key);
/* Frees a value, taking it out of its parent first. */
void json_free(struct json *value);

/* Parses strict JSON. Refuses duplicate keys, \u0000, bad UTF-8 and nesting past JSON_MAX_DEPTH. */
struct json *json_parse(const char *text, size_t length, const char *file, struct error *error);
/* Parses a file as people save it: UTF-8 or UTF-16, with or without a byte-order mark, with
 * comments and trailing commas. One that holds no value gives an empty object. */
struct json *json_parse_relaxed(const char *bytes, size_t length, const char *file,
                                struct error *error);

/* Appends the value as JSON, which is valid whatever bytes its strings hold. */
void json_write(struct buf *out, const struct json *value, bool indented);
NEVER_NULL char *json_to_text(const struct json *value);

/* Appends "file:line:column: ", or as much of it as is known. */
void place_write(struct buf *out, struct place place);
/* Moves a place over some text. */
void place_advance(struct place *place, const char *text, size_t length);
