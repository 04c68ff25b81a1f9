#include "agent/catalog/saving.h"

static void put_json(struct buf *saved, enum wire_tag tag, const struct json *value)
{
    char *text = json_to_text(value);
    wire_put_text(saved, tag, text);
    free(text);
}

void saving_put_config(struct buf *saved, const struct config *config)
{
    put_json(saved, TAG_CONFIG, config->merged);
    wire_put_integer(saved, TAG_ROLE, config->role);
    put_json(saved, TAG_SETTINGS, config->daemon.source);
    for (size_t i = 0; i < config->layers.list.count; i++)
        if (!config->layers.list.items[i].zero_bytes)
            wire_put_text(saved, TAG_FILE, config->layers.list.items[i].path);
}

struct config *saving_get_config(struct wire saved, const struct config_inputs *inputs,
                                 struct problems *problems)
{
    struct strings paths = {0};
    wire_strings(saved, TAG_FILE, &paths);
    struct config *config = config_recall(wire_text(saved, TAG_CONFIG),
                                          wire_text(saved, TAG_SETTINGS), &paths, inputs, problems);
    strings_free(&paths);
    return config;
}

static void put_listing(struct buf *source, const char *parent, const struct listing *listing)
{
    struct buf saved = {0};
    wire_begin(&saved, WIRE_HANDOVER);
    wire_put_text(&saved, TAG_NODE, parent);
    wire_put_numbers(&saved, (int64_t[]){listing->tried, listing->known, listing->slow}, 3);
    wire_put(&saved, TAG_BYTES, buf_text(&listing->names), listing->names.length);
    wire_put_text(&saved, TAG_MESSAGE, listing->error);
    wire_put_message(source, TAG_LISTING, &saved);
}

static void get_listing(struct wire saved, struct source_listings *source)
{
    struct listing *listing = listings_at(source, wire_text(saved, TAG_NODE));
    int64_t flags[3] = {0};
    wire_numbers(saved, flags, COUNT_OF(flags));
    *listing = (struct listing){.tried = flags[0], .known = flags[1], .slow = flags[2]};
    struct wire names = wire_field(saved, TAG_BYTES);
    buf_add(&listing->names, names.data, names.length);
    replace_string(&listing->error, wire_text(saved, TAG_MESSAGE));
}

void saving_put_listings(struct buf *saved, const struct listings *listings)
{
    for (size_t i = 0; i < listings->by_source.count; i++) {
        const struct source_listings *source = &listings->by_source.items[i];
        struct buf part = {0};
        wire_begin(&part, WIRE_HANDOVER);
        wire_put_integer(&part, TAG_HASH, (int64_t)source->source_hash);
        for (uint32_t j = 0; j < source->by_parent.count; j++)
            put_listing(&part, map_key(&source->by_parent, j), map_value(&source->by_parent, j));
        wire_put_message(saved, TAG_SOURCE, &part);
    }
}

void saving_get_listings(struct wire saved, struct listings *listings)
{
    size_t position = 0;
    for (struct wire part; (part = wire_next(saved, TAG_SOURCE, &position)).data;) {
        struct source_listings source = {.source_hash = (uint64_t)wire_integer(part, TAG_HASH)};
        size_t inner = 0;
        for (struct wire listing; (listing = wire_next(part, TAG_LISTING, &inner)).data;)
            get_listing(listing, &source);
        ARRAY_PUSH(listings->by_source, source);
    }
}
