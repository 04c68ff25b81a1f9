#include "agent/sched/backoff.h"

int64_t backoff_next(const struct backoff *backoff, int64_t last_delay)
{
    for (size_t i = 0; i < backoff->delays.count; i++)
        if (backoff->delays.items[i] > last_delay)
            return backoff->delays.items[i];
    return backoff->repeat ? backoff->delays.items[backoff->delays.count - 1] : BACKOFF_EXHAUSTED;
}
