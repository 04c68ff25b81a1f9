/* The runner for this host. It runs each task below a keeper process, from a pool of them. */
#pragma once

#include "agent/runner/runner.h"

/* handover is what its save operation wrote before an upgrade, or empty. */
struct runner *local_runner_new(struct event_base *base, const char *data_dir, bool use_cgroups,
                                struct runner_events events, struct wire handover,
                                struct error *error);
