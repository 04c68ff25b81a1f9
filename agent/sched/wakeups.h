/* The tasks that are waiting out a delay, in a heap with the soonest first. */
#pragma once

#include "common/base/array.h"

struct wakeup {
    int64_t due;
    size_t position;
    struct sched_job *job;
    char node[];
};

struct wakeups {
    ARRAY(struct wakeup *) heap;
};

struct wakeup *wakeups_add(struct wakeups *wakeups, struct sched_job *job, const char *node,
                           int64_t due);
/* Frees it. NULL is allowed. */
void wakeups_remove(struct wakeups *wakeups, struct wakeup *wakeup);
/* NULL if there are none. */
struct wakeup *wakeups_first(const struct wakeups *wakeups);
