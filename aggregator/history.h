/* Each job's progress over time, in a bounded number of points. A zeroed one is empty. */
#pragma once

#include "common/fleet/totals.h"

#define HISTORY_POINTS 240

struct point {
    int64_t time; /* epoch seconds */
    int64_t done, failed, total;
};

/* When it is full, every other point goes and the step doubles; from about an hour, the oldest go.
 */
struct series {
    int64_t step_sec;
    int64_t seconds_behind; /* for how long the clock has been behind the last point */
    ARRAY(struct point) points;
};

struct history {
    struct map jobs; /* to struct series */
    bool unsaved;
};

/* Call it every second or so. A job that no host has any more is dropped. */
void history_record(struct history *history, const struct totals *totals, int64_t time);
/* Adds "step_sec" and "points", each of which is [time, done, failed, total]. */
void history_write(const struct history *history, const char *job, struct json *object);
/* Takes back what that wrote. */
void history_read(struct history *history, const char *job, const struct json *object);
void history_free(struct history *history);
