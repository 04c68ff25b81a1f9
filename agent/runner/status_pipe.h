/* In a keeper: sorts what a task writes to its status path into progress, warnings and its status.
 * However many lines there are, the agent hears only the newest of a kind, a few times a second. */
#pragma once

#include "agent/runner/launch.h"
#include "agent/runner/outbox.h"

/* Set the first two, and zero the rest. */
struct status_pipe {
    struct outbox *outbox;
    bool takes_status; /* otherwise every line should be progress or a warning */

    struct buf partial;     /* the unfinished line */
    struct buf status_line; /* the last that is neither blank nor progress */
    struct progress progress;
    bool is_unsent;
    char *unsent_warning;
    int64_t send_at_ms;
    int64_t bad_lines;
};

void status_pipe_add(struct status_pipe *pipe, const char *bytes, size_t length);
/* Sends the newest progress and warning if that is due. Returns when to call again, or CLOCK_NEVER.
 * While the outbox is full it sends nothing, so call it when that empties, too. */
int64_t status_pipe_send(struct status_pipe *pipe);
/* Takes the last line though it has no end, and sends what is unsent. */
void status_pipe_finish(struct status_pipe *pipe);
void status_pipe_free(struct status_pipe *pipe);

/* Whether a line is meant as progress alone, however badly written, and so is no status. */
bool is_progress_line(struct wire line);
