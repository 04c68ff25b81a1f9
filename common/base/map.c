#include "common/base/map.h"

#include "common/base/hash.h"

const char *map_key(const struct map *map, uint32_t index)
{
    return map->keys.data + map->offsets[index];
}

void *map_value(const struct map *map, uint32_t index)
{
    return map->values ? map->values[index] : NULL;
}

/* The bits of a slot that an index does not need hold part of the key's hash, so a search seldom
 * reads a key that is not the one it wants. */
static uint32_t slot_for(const struct map *map, uint64_t hash, uint32_t index)
{
    return ((uint32_t)(hash >> 32) & ~(map->slot_count - 1)) | (index + 1);
}

/* MAP_NONE for an empty slot. */
static uint32_t index_in(const struct map *map, uint32_t slot)
{
    return (map->slots[slot] & (map->slot_count - 1)) - 1;
}

/* The slot that holds the key, or the empty one where it belongs. */
static uint32_t find_slot(const struct map *map, const char *key, uint64_t hash)
{
    uint32_t mask = map->slot_count - 1;
    for (uint32_t slot = (uint32_t)hash & mask;; slot = (slot + 1) & mask) {
        uint32_t index = index_in(map, slot);
        if (index == MAP_NONE || (map->slots[slot] == slot_for(map, hash, index) &&
                                  strcmp(map_key(map, index), key) == 0))
            return slot;
    }
}

uint32_t map_find(const struct map *map, const char *key)
{
    return map->count ? index_in(map, find_slot(map, key, hash_text(0, key))) : MAP_NONE;
}

void map_prefetch(const struct map *map, const char *key)
{
    if (map->count)
        __builtin_prefetch(&map->slots[(uint32_t)hash_text(0, key) & (map->slot_count - 1)]);
}

/* Makes the slot of an entry's key point to the index. */
static void point_to(struct map *map, const char *key, uint32_t index)
{
    uint64_t hash = hash_text(0, key);
    map->slots[find_slot(map, key, hash)] = slot_for(map, hash, index);
}

static void grow(struct map *map)
{
    map->slot_count = map->slot_count ? map->slot_count * 2 : 8;
    free(map->slots);
    map->slots = xcalloc(map->slot_count, sizeof *map->slots);
    map->offsets = xreallocarray(map->offsets, map->slot_count / 2, sizeof *map->offsets);
    if (map->values)
        map->values = xreallocarray(map->values, map->slot_count / 2, sizeof *map->values);
    for (uint32_t i = 0; i < map->count; i++)
        point_to(map, map_key(map, i), i);
}

uint32_t map_add(struct map *map, const char *key)
{
    if (map->count == map->slot_count / 2)
        grow(map);
    uint64_t hash = hash_text(0, key);
    uint32_t slot = find_slot(map, key, hash);
    if (!map->slots[slot]) {
        map->offsets[map->count] = map->keys.length;
        buf_add(&map->keys, key, strlen(key) + 1);
        if (map->values)
            map->values[map->count] = NULL;
        map->slots[slot] = slot_for(map, hash, map->count++);
    }
    return index_in(map, slot);
}

bool map_has(const struct map *map, const char *key)
{
    return map_find(map, key) != MAP_NONE;
}

void *map_get(const struct map *map, const char *key)
{
    uint32_t index = map_find(map, key);
    return index == MAP_NONE ? NULL : map_value(map, index);
}

void map_put(struct map *map, const char *key, void *value)
{
    uint32_t index = map_add(map, key);
    if (!map->values)
        map->values = xcalloc(map->slot_count / 2, sizeof *map->values);
    map->values[index] = value;
}

void *map_slot(struct map *map, const char *key, size_t size)
{
    void *value = map_get(map, key);
    if (!value)
        map_put(map, key, value = xcalloc(1, size));
    return value;
}

/* Linear probing needs no tombstones if later entries of the cluster move back. */
static void vacate(struct map *map, uint32_t hole)
{
    uint32_t mask = map->slot_count - 1;
    for (uint32_t slot = (hole + 1) & mask; map->slots[slot]; slot = (slot + 1) & mask) {
        uint32_t home = (uint32_t)hash_text(0, map_key(map, index_in(map, slot))) & mask;
        if (((slot - home) & mask) >= ((slot - hole) & mask)) {
            map->slots[hole] = map->slots[slot];
            hole = slot;
        }
    }
    map->slots[hole] = 0;
}

static void compact_keys(struct map *map)
{
    struct buf keys = {0};
    for (uint32_t i = 0; i < map->count; i++) {
        const char *key = map_key(map, i);
        map->offsets[i] = keys.length;
        buf_add(&keys, key, strlen(key) + 1);
    }
    buf_free(&map->keys);
    map->keys = keys;
    map->garbage = 0;
}

void *map_remove(struct map *map, const char *key)
{
    uint32_t index = map_find(map, key);
    if (index == MAP_NONE)
        return NULL;
    void *value = map_value(map, index);
    map->garbage += strlen(key) + 1;
    vacate(map, find_slot(map, key, hash_text(0, key)));

    uint32_t last = --map->count;
    if (index != last) {
        point_to(map, map_key(map, last), index);
        map->offsets[index] = map->offsets[last];
        if (map->values)
            map->values[index] = map->values[last];
    }
    if (map->garbage > map->keys.length / 2)
        compact_keys(map);
    return value;
}

void map_free(struct map *map, void (*free_value)(void *))
{
    for (uint32_t i = 0; free_value && i < map->count; i++)
        if (map_value(map, i))
            free_value(map_value(map, i));
    free(map->slots);
    free(map->offsets);
    free(map->values);
    buf_free(&map->keys);
    *map = (struct map){0};
}
