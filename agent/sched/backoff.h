/* How long a task waits after each error. */
#pragma once

#include "common/base/array.h"

/* What backoff_next() gives when the list is used up. */
#define BACKOFF_EXHAUSTED (-1)

struct backoff {
    ARRAY(int64_t) delays; /* seconds, ascending */
    bool repeat;           /* the last one, forever */
};

/* A task remembers its last delay (0 at first), not a count, so the list may be edited meanwhile.
 */
int64_t backoff_next(const struct backoff *backoff, int64_t last_delay);
