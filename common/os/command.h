/* Runs a short command for its output. This blocks, so a daemon calls it in the background.
 *
 * A command starts as cleanly as a task does (see spawn.h), under a warden (see warden.h). So its
 * whole tree ends when it exits, at its timeout, and with this process. */
#pragma once

#include "common/base/buf.h"
#include "common/base/error.h"

struct command {
    char *const *argv;
    bool search_path;
    int64_t timeout_ms;
    size_t output_limit;
    int cancel_fd;           /* ends the command when it becomes readable; -1 for none */
    const struct buf *input; /* its stdin; NULL for the null device */
};

/* Appends the command's stdout. Anything but exit status 0 within the limits is an error, which
 * quotes the last line of stderr. It returns once the tree is gone. If a process survives KILL, it
 * returns all the same, and the same argv then fails without running until that process ends. */
bool command_run(const struct command *command, struct buf *output, struct error *error);

/* Takes what it wants of the output so far. Returning true starts the timeout afresh. */
typedef bool command_consumer(void *context, struct buf *output);
/* As command_run, for a command that keeps printing. consume may be NULL. */
bool command_stream(const struct command *command, command_consumer *consume, void *context,
                    struct buf *output, struct error *error);

/* For an exec, which must leave no command behind. While suspended, the commands of all other
 * threads are ended, and wait. They run again from the start afterwards, unknown to their callers.
 */
void command_suspend_all(bool suspended);
/* Call it while suspended, until it returns true: then no command has a process left. */
bool command_wind_up(struct error *error);
