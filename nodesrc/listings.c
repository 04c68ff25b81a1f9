#include "nodesrc/listings.h"

#include "nodesrc/source.h"

#include <inttypes.h>

struct listing *listings_at(struct source_listings *listings, const char *parent)
{
    return map_slot(&listings->by_parent, parent, sizeof(struct listing));
}

static void inherit(struct source_listings *to, const struct source_listings *from, bool trusted)
{
    to->inherited = true;
    for (uint32_t i = 0; i < from->by_parent.count; i++) {
        const struct listing *old = map_value(&from->by_parent, i);
        struct listing *listing = listings_at(to, map_key(&from->by_parent, i));
        listing->tried = trusted && old->tried;
        listing->known = old->known;
        listing->slow = old->slow;
        buf_add(&listing->names, buf_text(&old->names), old->names.length);
        replace_string(&listing->error, trusted ? old->error : NULL);
    }
}

void listings_init(struct listings *listings, const struct plan *plan,
                   const struct listings *earlier, bool trusted)
{
    *listings = (struct listings){0};
    for (size_t i = 0; i < plan->sources.count; i++) {
        struct source_listings own = {.source_hash = plan->sources.items[i].hash};
        for (size_t j = 0; earlier && !own.inherited && j < earlier->by_source.count; j++)
            if (earlier->by_source.items[j].source_hash == own.source_hash)
                inherit(&own, &earlier->by_source.items[j], trusted);
        ARRAY_PUSH(listings->by_source, own);
    }
}

static void free_listing(void *context)
{
    struct listing *listing = context;
    buf_free(&listing->names);
    free(listing->error);
    free(listing);
}

void listings_drop_unused(struct listings *listings)
{
    for (size_t i = 0; i < listings->by_source.count; i++) {
        struct map *map = &listings->by_source.items[i].by_parent;
        for (uint32_t j = map->count; j-- > 0;) {
            struct listing *listing = map_value(map, j);
            if (listing->used)
                listing->used = false;
            else
                free_listing(map_remove(map, map_key(map, j)));
        }
    }
}

void listings_free(struct listings *listings)
{
    for (size_t i = 0; i < listings->by_source.count; i++)
        map_free(&listings->by_source.items[i].by_parent, free_listing);
    ARRAY_FREE(listings->by_source);
}

void listings_take_census(const struct listings *listings, struct map *census)
{
    struct buf key = {0};
    for (size_t i = 0; i < listings->by_source.count; i++) {
        const struct source_listings *source = &listings->by_source.items[i];
        for (uint32_t j = 0; j < source->by_parent.count; j++) {
            const struct listing *listing = map_value(&source->by_parent, j);
            if (!listing->known)
                continue;
            buf_truncate(&key, 0);
            buf_format(&key, "%" PRIx64 "/%s", source->source_hash, map_key(&source->by_parent, j));
            int64_t *count = map_slot(census, key.data, sizeof *count);
            for (size_t at = 0; at < listing->names.length;
                 at += strlen(listing->names.data + at) + 1)
                ++*count;
        }
    }
    buf_free(&key);
}

const char *census_key_parent(const char *key)
{
    const char *slash = strchr(key, '/');
    return slash ? slash + 1 : key;
}

void fetch_fail(struct fetch *fetch, const struct source *source, const char *cause)
{
    fetch->error = xformat("%s, under \"%s\": %s", source->label, fetch->parent, cause);
}

void fetch_run(struct fetch *fetch, const struct source *source, int cancel_fd)
{
    struct error error;
    if (!source->kind->list(source, fetch->parent, cancel_fd, &fetch->names, &error))
        fetch_fail(fetch, source, error.text);
}

bool fetch_store(struct fetch *fetch, struct listing *listing)
{
    bool is_first = !listing->tried;
    listing->tried = true;
    listing->slow = fetch->slow;
    replace_string(&listing->error, fetch->error);
    if (fetch->error || (listing->known && buf_equal(&fetch->names, &listing->names)))
        return is_first;
    buf_free(&listing->names);
    listing->names = fetch->names;
    fetch->names = (struct buf){0};
    listing->known = true;
    return true;
}

void fetch_free(struct fetch *fetch)
{
    free(fetch->parent);
    buf_free(&fetch->names);
    free(fetch->error);
}
