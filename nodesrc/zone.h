/* Time zones, read from the system's TZif files (RFC 8536) or from POSIX TZ strings.
 *
 * glibc offers one zone per process, chosen through the environment, which threads cannot change
 * safely; and it does not tell when the clocks change. */
#pragma once

#include "common/base/error.h"

struct zone;

/* A stretch of time with one offset: start <= time < end. Neighbours may have the same offset. */
struct span {
    int64_t start, end; /* INT64_MIN and INT64_MAX where there is no change */
    int64_t offset;     /* seconds east of UTC */
};

/* A name such as Europe/Paris, or a POSIX TZ string. */
struct zone *zone_load(const char *name, struct error *error);
/* The zone in TZ, else the system's, else UTC. */
struct zone *zone_load_local(struct error *error);
struct span zone_span(const struct zone *zone, int64_t time);
/* Mixes in everything that decides its offsets. */
uint64_t zone_hash(uint64_t hash, const struct zone *zone);
void zone_free(struct zone *zone);
