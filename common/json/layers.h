/* A config file and its drop-ins: FILE.json, then the .json files of FILE.d in bytewise order. */
#pragma once

#include "common/json/problems.h"

#define MAX_CONFIG_BYTES (16 << 20)

struct layer {
    char *path;            /* the document's places point to this */
    struct json *document; /* an object */
    bool zero_bytes;
};

struct layers {
    ARRAY(struct layer) list; /* the main file first */
};

/* Reads them all, and returns whether every one is whole. previous, which may be NULL, is the last
 * good set: a file that has lost all its bytes since then is being saved, and counts as broken. */
bool layers_read(struct layers *layers, const char *path, const struct layers *previous,
                 struct problems *problems);
/* Parses one more document, named path in messages, and inserts it at position. */
bool layers_insert(struct layers *layers, size_t position, const char *path,
                   const struct buf *bytes, struct problems *problems);
/* Applies the first count layers as JSON Merge Patches (RFC 7386). Within a value for which
 * keeps_null is true, null is data and deletes nothing; keeps_null may be NULL. */
struct json *layers_merge(const struct layers *layers, size_t count,
                          bool (*keeps_null)(const struct json *value), struct problems *problems);
void layers_free(struct layers *layers);

/* Changes whenever one of the files, or the set of them, does. Reads no contents. */
uint64_t layers_signature(const char *path);
