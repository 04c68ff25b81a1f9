#include "nodesrc/zone.h"

#include "common/base/hash.h"
#include "common/os/file.h"
#include "nodesrc/calendar.h"
#include "nodesrc/zone_rule.h"

#include <inttypes.h>

struct transition {
    int64_t time, offset;
};

struct zone {
    uint64_t hash; /* of its file, or else of its name */
    int64_t first_offset;
    ARRAY(struct transition) transitions;
    bool has_rule; /* for times after the last transition */
    struct zone_rule rule;
};

enum { HEADER_BYTES = 44, TYPE_BYTES = 6 };

static int64_t big_endian(const char *bytes, size_t size)
{
    uint64_t value = bytes[0] & 0x80 ? UINT64_MAX : 0;
    for (size_t i = 0; i < size; i++)
        value = value << 8 | (unsigned char)bytes[i];
    return (int64_t)value;
}

struct block {
    const char *times, *type_indices, *types;
    size_t time_count, type_count;
    size_t end; /* offset in the file */
};

static bool locate_block(const struct buf *file, size_t start, size_t time_size,
                         struct block *block)
{
    enum { UT_FLAGS, STANDARD_FLAGS, LEAPS, TIMES, TYPES, NAME_BYTES, COUNTS };
    if (file->length < start + HEADER_BYTES || memcmp(file->data + start, "TZif", 4) != 0)
        return false;
    size_t counts[COUNTS];
    for (size_t i = 0; i < COUNTS; i++) {
        counts[i] = (size_t)big_endian(file->data + start + 20 + 4 * i, 4);
        if (counts[i] > file->length)
            return false;
    }
    block->time_count = counts[TIMES];
    block->type_count = counts[TYPES];
    block->end = start + HEADER_BYTES + counts[TIMES] * (time_size + 1) +
                 counts[TYPES] * TYPE_BYTES + counts[NAME_BYTES] + counts[LEAPS] * (time_size + 4) +
                 counts[STANDARD_FLAGS] + counts[UT_FLAGS];
    if (block->end > file->length || !block->type_count)
        return false;
    block->times = file->data + start + HEADER_BYTES;
    block->type_indices = block->times + counts[TIMES] * time_size;
    block->types = block->type_indices + counts[TIMES];
    return true;
}

/* Skips the 32-bit block, which only version 1 readers use. */
static bool parse_tzif(struct zone *zone, const struct buf *file)
{
    struct block block;
    if (!locate_block(file, 0, 4, &block) || !locate_block(file, block.end, 8, &block))
        return false;
    zone->first_offset = big_endian(block.types, 4);
    for (size_t i = 0; i < block.time_count; i++) {
        size_t type = (unsigned char)block.type_indices[i];
        if (type >= block.type_count)
            return false;
        ARRAY_PUSH(zone->transitions,
                   (struct transition){big_endian(block.times + 8 * i, 8),
                                       big_endian(block.types + TYPE_BYTES * type, 4)});
    }
    const char *footer = file->data + block.end;
    if (*footer++ != '\n')
        return false;
    char *rule = xstrndup(footer, strcspn(footer, "\n"));
    zone->has_rule = zone_rule_parse(rule, &zone->rule);
    free(rule);
    return true;
}

struct zone *zone_load(const char *name, struct error *error)
{
    struct zone *zone = xcalloc(1, sizeof *zone);
    char *path = zone_find_file(name, zone_rule_parse(name, &zone->rule));
    struct buf file = {0};
    bool ok;
    if (file_read(path, 1 << 20, &file, error)) {
        ok = parse_tzif(zone, &file) || FAIL(error, "%s is not a time zone file", path);
    } else {
        zone->has_rule = zone_rule_parse(name, &zone->rule);
        ok = zone->has_rule || zone_parse_offset(name, &zone->first_offset) ||
             FAIL(error,
                  "unknown time zone \"%s\"; use an offset such as +02:00, or a name such as "
                  "Europe/Paris, with the tzdata package installed",
                  name);
    }
    zone->hash = file.length ? hash_bytes(0, file.data, file.length) : hash_text(0, name);
    buf_free(&file);
    free(path);
    if (ok)
        return zone;
    zone_free(zone);
    return NULL;
}

struct zone *zone_load_local(struct error *error)
{
    const char *name = getenv("TZ");
    if (!name)
        name = file_exists("/etc/localtime") ? "/etc/localtime" : "";
    name += *name == ':';
    return zone_load(*name ? name : "UTC0", error);
}

struct span zone_span(const struct zone *zone, int64_t time)
{
    const struct transition *transitions = zone->transitions.items;
    size_t passed = 0;
    for (size_t high = zone->transitions.count; passed < high;) {
        size_t middle = (passed + high) / 2;
        if (transitions[middle].time <= time)
            passed = middle + 1;
        else
            high = middle;
    }
    struct span span = {INT64_MIN, INT64_MAX, zone->first_offset};
    if (passed)
        span =
            (struct span){transitions[passed - 1].time, INT64_MAX, transitions[passed - 1].offset};
    if (passed < zone->transitions.count) {
        span.end = transitions[passed].time;
    } else if (zone->has_rule) {
        int64_t last_transition = span.start;
        span = zone_rule_span(&zone->rule, time);
        span.start = span.start > last_transition ? span.start : last_transition;
    }
    return span;
}

uint64_t zone_hash(uint64_t hash, const struct zone *zone)
{
    return hash_bytes(hash, &zone->hash, sizeof zone->hash);
}

void zone_write_time(struct buf *out, const struct zone *zone, int64_t time)
{
    int64_t offset = zone ? zone_span(zone, time).offset : 0;
    int64_t day = floor_divide(time + offset, DAY_SECONDS);
    int second = (int)(time + offset - day * DAY_SECONDS);
    struct date date = calendar_date(day);
    buf_format(out, "%.3s %" PRId64 "-%02d-%02d %02d:%02d",
               calendar_weekday_name(calendar_weekday(day)), date.year, date.month, date.day,
               second / 3600, second / 60 % 60);
    if (second % 60)
        buf_format(out, ":%02d", second % 60);
    int minutes = abs((int)offset) / 60;
    if (offset)
        buf_format(out, " %c%02d:%02d", offset < 0 ? '-' : '+', minutes / 60, minutes % 60);
    else
        buf_add_text(out, " UTC");
}

void zone_free(struct zone *zone)
{
    if (zone)
        ARRAY_FREE(zone->transitions);
    free(zone);
}
