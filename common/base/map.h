/* The hash map, from strings to pointers. A zeroed one is empty.
 *
 * Entries have the indices 0 to count - 1 in order of insertion, so a map also interns names; it
 * spends nothing on values until one is stored. Keys are copied. A removal moves the last entry
 * into the hole, so remove while iterating only from the end downwards. */
#pragma once

#include "common/base/buf.h"

#define MAP_NONE UINT32_MAX

struct map {
    uint32_t count;
    uint32_t slot_count; /* zero or a power of two */
    uint32_t *slots;     /* 0, or an entry's index + 1 and part of its hash */
    size_t *offsets;     /* of each entry's key in keys */
    void **values;
    struct buf keys;
    size_t garbage; /* bytes of removed keys */
};

/* Returns the key's index, or MAP_NONE. */
uint32_t map_find(const struct map *map, const char *key);
/* Makes a search for the key a moment later faster, in a map too large for the processor's cache.
 */
void map_prefetch(const struct map *map, const char *key);
/* Returns the key's index, adding it with a NULL value if it is new. */
uint32_t map_add(struct map *map, const char *key);
/* Valid until the next insertion or removal. */
const char *map_key(const struct map *map, uint32_t index);
void *map_value(const struct map *map, uint32_t index);

bool map_has(const struct map *map, const char *key);
void *map_get(const struct map *map, const char *key);
void map_put(struct map *map, const char *key, void *value);
/* The value under a key, which is allocated, zeroed, if it is new. */
NEVER_NULL void *map_slot(struct map *map, const char *key, size_t size);
/* Returns the value that was stored, if any. */
void *map_remove(struct map *map, const char *key);
/* free_value may be NULL. */
void map_free(struct map *map, void (*free_value)(void *));
