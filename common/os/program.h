/* Finds out why a program cannot start. The kernel says "No such file" of a script that exists but
 * whose interpreter does not, and "Permission denied" for half a dozen reasons. */
#pragma once

#include "common/base/buf.h"
#include "common/os/spawn.h"

/* Appends the reason why execve(2) failed with that errno for the program at path. */
void program_explain(struct buf *reason, const struct spawn *spawn, const char *path, int cause);
