/* Runs a short command for its output. This blocks, so a daemon calls it in the background. */
#pragma once

#include "common/base/buf.h"
#include "common/base/error.h"

struct command {
    char *const *argv;
    bool search_path;
    int64_t timeout_ms;
    size_t output_limit;
    int cancel_fd; /* ends the command when it becomes readable; -1 for none */
};

/* Appends the command's stdout. Anything but exit status 0 within the limits is an error, which
 * quotes the last line of stderr. Whatever is left of its process group is killed. */
bool command_run(const struct command *command, struct buf *output, struct error *error);

/* Takes what it wants of the output so far. Returning true starts the timeout afresh. */
typedef bool command_consumer(void *context, struct buf *output);
/* As command_run, for a command that keeps printing. consume may be NULL. */
bool command_stream(const struct command *command, command_consumer *consume, void *context,
                    struct buf *output, struct error *error);
