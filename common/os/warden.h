/* The warden: a small process that runs one short command at a time for a daemon.
 *
 * As a subreaper it keeps the command's whole tree below it. It kills that tree when the command's
 * first process exits or the daemon hangs up, as a daemon does by dying too. Safe on any thread. */
#pragma once

#include "common/base/buf.h"
#include "common/base/error.h"

#include <sys/types.h>

#define WARDEN_ROLE "bistro-warden"

/* The daemon's end of one. */
struct warden {
    pid_t pid;
    int fd; /* readable once there is a verdict */
    bool is_free;
    int64_t free_since_ms;
};

/* A program that runs commands calls this first in main(). In a warden it does not return. */
void warden_serve_if_asked(char **argv);

/* Has the command started with the two descriptors as its stdout and stderr. input is its
 * stdin, and may be NULL. */
bool warden_start(struct warden *warden, char *const *argv, bool search_path,
                  const struct buf *input, int out, int err, struct error *error);

enum warden_verdict { WARDEN_COMMAND_EXITED, WARDEN_COMMAND_NOT_STARTED, WARDEN_DIED };

/* Once fd is readable. Sets the wait(2) status for a command that exited, and the error for one
 * that did not start. */
enum warden_verdict warden_read_verdict(struct warden *warden, int *status, struct error *error);
/* Ends what is left of the command, and lets go of the warden, which with may_keep can stay a
 * moment for another. Returns false if something has survived KILL for a second; the warden then
 * keeps trying, and is the caller's to reap. */
bool warden_end(struct warden *warden, bool may_keep);
/* Ends those that have stayed. */
void warden_dismiss_idle(void);
