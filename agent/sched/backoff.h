/* How long a task waits after each error. */
#pragma once

#include "common/base/array.h"

/* What backoff_next() gives when the list is used up. */
#define BACKOFF_EXHAUSTED (-1)

struct backoff {
    ARRAY(int64_t) delays; /* seconds */
    bool repeat;           /* the last one, forever */
};

/* In a list that rises, the next delay is the first above the task's last one (0 at first). That is
 * Bistro's rule, and lets the list be edited meanwhile. In any other list a delay does not tell the
 * task's place, so its errors are counted. */
int64_t backoff_next(const struct backoff *backoff, int64_t last_delay, int64_t errors_in_a_row);
