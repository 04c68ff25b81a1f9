/* How fast a job is getting done: over its last 32 steps or its last minute, whichever is longer.
 * A zeroed one has seen nothing. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#define PACE_MARKS 32

struct pace {
    uint64_t done; /* only its differences count, so it may wrap */
    int64_t active_ms;
    struct {
        int64_t time_ms;
        uint64_t done;
    } marks[PACE_MARKS]; /* a ring */
    uint64_t mark_count;
};

/* from_idle says that no other task of the job is running. */
void pace_note_start(struct pace *pace, bool from_idle, int64_t now_ms);
void pace_note_done(struct pace *pace, int64_t work, int64_t now_ms);
/* Work a second; 0 if that is not known, or the job has stalled. */
double pace_rate(const struct pace *pace, bool idle, int64_t now_ms);
