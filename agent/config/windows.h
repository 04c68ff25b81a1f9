/* A job's time windows: when its tasks may start. */
#pragma once

#include "common/json/read.h"
#include "nodesrc/zone.h"

struct window {
    int from,
        to; /* seconds after local midnight; one that ends at or before `from` ends next day */
    unsigned days; /* a bit for each day on which it opens; Sunday is the lowest */
    struct zone *zone;
};

/* With none, a job may always run. */
struct windows {
    ARRAY(struct window) list;
    bool stop_on_close;
};

/* Reads `windows` and `on_window_close` of a job. */
void windows_read(struct windows *windows, const struct json *job, struct problems *problems);
/* Times are epoch seconds. */
bool windows_are_open(const struct windows *windows, int64_t time);
/* When closed windows next open. */
int64_t windows_next_opening(const struct windows *windows, int64_t time);
void windows_free(struct windows *windows);
