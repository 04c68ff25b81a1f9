/* Time zones, read from the system's TZif files (RFC 8536) or from POSIX TZ strings.
 *
 * glibc offers one zone per process, chosen through the environment, which threads cannot change
 * safely; and it does not tell when the clocks change. */
#pragma once

#include "common/base/buf.h"
#include "common/base/error.h"

struct zone;

/* A stretch of time with one offset: start <= time < end. Neighbours may have the same offset. */
struct span {
    int64_t start, end; /* INT64_MIN and INT64_MAX where there is no change */
    int64_t offset;     /* seconds east of UTC */
};

/* A name such as Europe/Paris in any letter case, an offset such as +02:00, or a POSIX TZ string.
 */
struct zone *zone_load(const char *name, struct error *error);
/* The zone in TZ, else the system's, else UTC. */
struct zone *zone_load_local(struct error *error);
struct span zone_span(const struct zone *zone, int64_t time);
/* Mixes in everything that decides its offsets. */
uint64_t zone_hash(uint64_t hash, const struct zone *zone);
/* Appends a time as the zone's clocks show it, as in "Fri 2030-02-01 02:30 +01:00". NULL is UTC. */
void zone_write_time(struct buf *out, const struct zone *zone, int64_t time);
void zone_free(struct zone *zone);

/* zone_names.c: zones as people name them. */
/* The file of a zone, which may not exist. Letter case counts only if the name is also a rule. */
char *zone_find_file(const char *name, bool is_rule);
/* An offset as ISO 8601 writes it, such as Z, +02:00 or -0530, in seconds east of UTC. */
bool zone_parse_offset(const char *name, int64_t *offset);
/* Whether a name such as UTC+2 means another zone than it seems to. If so, doubt says why. */
bool zone_is_misleading(const struct zone *zone, const char *name, struct error *doubt);
