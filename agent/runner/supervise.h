/* In a keeper: runs one program and watches its whole process tree until that is gone. */
#pragma once

#include "agent/runner/capture.h"
#include "agent/runner/status_pipe.h"
#include "common/os/spawn.h"

/* A keeper's line to the agent. */
struct channel {
    struct outbox outbox;
    int child_signal_fd;
    bool agent_gone;
    char *buffer; /* WIRE_MAX_BYTES of scratch space */
};

struct supervision {
    /* In. The spawn's descriptors are filled in here. */
    struct spawn spawn;
    struct capture *capture;
    bool status_pipe, end_leftovers;
    bool hears_progress; /* it gets a path for that, even with no status pipe */
    bool killable;       /* by the agent's word, or its death */
    int64_t timeout_ms, kill_wait_ms;
    int64_t lease_until_ms; /* 0 for a task without a lease */
    int kill_signal;

    /* Out. */
    struct result result; /* may point into the rest */
    struct error error;
    struct status_pipe status;
    struct buf stderr_ending, error_line, error_context;
};

void supervise(struct supervision *supervision, struct channel *channel);
void supervision_free(struct supervision *supervision);

/* Waits for the agent to say something, while sending what is queued. An empty message means that
 * it is gone. */
struct wire channel_receive(struct channel *channel);
