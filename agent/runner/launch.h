/* What the agent asks of a keeper, and what it hears back. The numbers cross the wire. */
#pragma once

#include "agent/runner/progress.h"
#include "agent/runner/wire.h"

/* The descriptor of the status pipe, under Bistro's protocol. */
#define STATUS_FD 3
/* The longest status line, and the longest piece of output. */
#define MAX_LINE_BYTES 65000
/* How long a cancel command may run. */
#define CANCEL_TIMEOUT_MS 60000

enum stream { STREAM_STDOUT = 1, STREAM_STDERR = 2, STREAM_EVENTS = 3 };

enum kill_reason {
    KILL_NONE = 0,
    KILL_TIMEOUT = 1,
    KILL_OPERATOR = 2,
    KILL_ORPHAN = 3,
    /* From here on, something else keeps the task from running again, so it needs no backoff. */
    KILL_STOP = 4,
    KILL_THROTTLE = 5,
    KILL_WINDOW = 6,
    KILL_PAUSE = 7,
    KILL_YIELD = 8, /* it is asked to stop after its current chunk */
    KILL_LEASE = 9,
};

/* Owns everything that it points to. */
struct launch {
    struct strings argv, env, cancel;
    bool search_path, status_pipe;
    char *cwd, *user;
    bool own_cwd; /* the agent's to create */
    bool end_leftovers;
    int64_t timeout_ms, kill_wait_ms, log_bytes;
    /* By the keeper's monotonic clock: when it ends the task, unless that has been put off; or 0.
     */
    int64_t lease_until_ms;
    int kill_signal;
    int nice, io_priority; /* 0 for the agent's */
    /* For a cgroup of the task's own: each is a file's name, a space, and its value. That of io.max
     * ends with a path, which stands for its disk. */
    struct strings controls;
};

enum ending {
    ENDING_EXITED = 1,
    ENDING_NOT_STARTED = 2, /* through a fault of the job's */
    ENDING_SHORTAGE = 3,    /* not started, through a fault of the host's */
    ENDING_LOST = 4,        /* its keeper died */
};

/* Strings are borrowed; those that do not apply are NULL. */
struct result {
    enum ending ending;
    const char *message; /* why it did not start */
    int wait_status;
    enum kill_reason kill_reason;
    /* The last line that is not blank; one that is too long is cut at MAX_LINE_BYTES + 1. Only a
     * keeper of the first release gives a line of progress here. */
    struct wire status_line;
    const char *error_line, *error_context; /* of stderr; see error_line.h */
    const char *cancel_outcome;
    bool out_of_memory; /* the kernel killed one of its processes for that */
    int64_t duration_ms, cpu_ms, peak_kb, dropped_bytes, bad_progress_lines;
};

/* Append to a message that has been begun. */
void launch_write(const struct launch *launch, struct buf *message);
void result_write(const struct result *result, struct buf *message);
void progress_put(const struct progress *progress, struct buf *message);

struct launch launch_read(struct wire message);
struct result result_read(struct wire message);
/* Its unit is empty if the message has none. */
struct progress progress_get(struct wire message);
void launch_free(struct launch *launch);
