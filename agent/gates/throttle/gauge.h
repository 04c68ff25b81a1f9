/* Keeps reading one signal on a thread of its own, and hands the readings to the loop. */
#pragma once

#include "agent/gates/throttle/signals.h"
#include "common/os/loop.h"

struct gauge;

/* failure is NULL for a good reading. A signal that goes quiet is a failure too. */
typedef void gauge_callback(void *context, double value, const char *failure);

struct gauge *gauge_new(struct event_base *base, const struct signal_spec *spec,
                        gauge_callback *callback, void *context);
/* No callback follows. The thread, and its probe, end a moment later. */
void gauge_free(struct gauge *gauge);
/* How many have a thread that has not ended. */
size_t gauge_count(void);
