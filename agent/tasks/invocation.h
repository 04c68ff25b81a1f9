/* Turns a run into the command that carries it out: Bistro's task protocol, or an `exec` argv. */
#pragma once

#include "agent/config/config.h"
#include "agent/runner/launch.h"
#include "agent/store/status.h"

/* previous is the task's latest status, or NULL. restart is as results_restart() gives it. guard
 * is the socket of bistro-priority, or NULL to leave the server's priority alone. */
struct launch invocation_build(const struct job *job, const struct run *run,
                               const struct status *previous, int64_t restart, const char *guard);
