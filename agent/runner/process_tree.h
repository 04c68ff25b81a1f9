/* Signals a keeper's descendants. */
#pragma once

#include <stddef.h>
#include <sys/types.h>

/* Signals every live process below root or in its session, but not root, and returns how many
 * there are. root must be this process or an unreaped child, so that its PID cannot be reused;
 * every other process is pinned, and identified by its start time, before it is signalled. */
size_t process_tree_signal(pid_t root, int signal);
