/* How much of a task's work the slowest replica has still to replay. It has no I/O and no clock.
 *
 * A replica's lag shows only as time passes, and by then a fast primary is far ahead. So a task
 * keeps to a window, as TCP does: it is ahead by no more work than the replica has lately replayed
 * in the time that it may lag. A replica that is far away, but keeps up, gets more until it queues.
 * Work is counted in the time that the task spent on it. */
#pragma once

#include "common/base/array.h"

struct stretch {
    double end; /* in the server's log */
    double work_ms;
    int64_t written_ms;
    int64_t replayed_ms; /* when it was seen to be replayed, or 0 */
};

/* A zeroed one is empty. */
struct backlog {
    ARRAY(struct stretch) stretches; /* oldest first */
    double unplaced_ms;              /* work since the last observation */
    /* How long a stretch took to be replayed: at best, and last. Both are 0 before the first. */
    int64_t least_delay_ms, last_delay_ms;
};

void backlog_clear(struct backlog *backlog);
void backlog_add_work(struct backlog *backlog, double work_ms);
/* The server's log now ends at `written`, and every replica has got as far as `replayed`. */
void backlog_observe(struct backlog *backlog, double written, double replayed, int64_t now_ms);
/* Whether more work would make the replica lag by more than the limit. */
bool backlog_is_full(struct backlog *backlog, int64_t limit_ms, int64_t now_ms);
