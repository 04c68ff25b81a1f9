/* A run's output, within its cap. The first half of the cap goes to the agent as it comes, in
 * whole lines; of the rest, only the last half's worth is kept, and sent when the run ends. */
#pragma once

#include "agent/runner/launch.h"
#include "agent/runner/outbox.h"

#include <sys/queue.h>

struct capture {
    struct outbox *outbox;
    int64_t head_room, tail_room;
    struct buf partial[2]; /* the unfinished line of each stream */
    TAILQ_HEAD(, piece) tail;
    int64_t dropped_bytes;
};

void capture_init(struct capture *capture, struct outbox *outbox, int64_t cap_bytes);
void capture_add(struct capture *capture, enum stream stream, const char *bytes, size_t length);
/* Sends the rest, after a line that says how much was dropped, and frees it. */
void capture_finish(struct capture *capture);
