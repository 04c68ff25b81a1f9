/* Writes JSON text a value at a time, for a document that is too large to build as a tree. */
#pragma once

#include "common/json/json.h"

/* A zeroed one is empty. Text may be taken from the front at any time. */
struct json_writer {
    struct buf text;
    char closers[JSON_MAX_DEPTH];
    size_t depth;
    bool follows_a_value;
};

/* Each key is NULL in an array, and at the top. The type is JSON_OBJECT or JSON_ARRAY. */
void json_open(struct json_writer *writer, const char *key, enum json_type type);
void json_close(struct json_writer *writer);
void json_put(struct json_writer *writer, const char *key, const struct json *value);
/* The same, and frees the value. */
void json_put_and_free(struct json_writer *writer, const char *key, struct json *value);
/* A value that is JSON text already. */
void json_put_text(struct json_writer *writer, const char *key, const char *text);
