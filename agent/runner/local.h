/* The runner for this host. It runs each task below a keeper process, from a pool of them. */
#pragma once

#include "agent/runner/runner.h"
#include "common/os/strays.h"

/* handover is what its save operation wrote before an upgrade, or empty. */
struct runner *local_runner_new(struct event_base *base, const char *data_dir, bool use_cgroups,
                                struct runner_events events, struct wire handover,
                                struct error *error);
/* Appends the processes that a runner will take over from that handover, and reap itself. */
void local_runner_list_children(struct wire handover, pid_list *children);
