/* The agent's own bistro-priority, for a host on which systemd runs none for it.
 *
 * As systemd would, the agent holds the socket, and starts the program when a task connects. The
 * program exits when it has nothing to do. It needs nothing from the agent, so an upgrade or a kill
 * of the agent leaves it at work. */
#pragma once

#include "common/os/loop.h"

/* Also has the workers raised that a killed guard may have left lowered. */
struct priority_guard *priority_guard_new(struct event_base *base, const char *data_dir);
void priority_guard_free(struct priority_guard *guard);

/* The socket at which a task finds a guard. Good until the guard is freed. */
const char *priority_guard_socket(struct priority_guard *guard);
