#include "agent/sched/backoff.h"

static bool is_rising(const struct backoff *backoff)
{
    for (size_t i = 1; i < backoff->delays.count; i++)
        if (backoff->delays.items[i] <= backoff->delays.items[i - 1])
            return false;
    return true;
}

int64_t backoff_next(const struct backoff *backoff, int64_t last_delay, int64_t errors_in_a_row)
{
    bool by_delay = is_rising(backoff);
    for (size_t i = 0; i < backoff->delays.count; i++)
        if (by_delay ? backoff->delays.items[i] > last_delay : (int64_t)i >= errors_in_a_row)
            return backoff->delays.items[i];
    return backoff->repeat ? backoff->delays.items[backoff->delays.count - 1] : BACKOFF_EXHAUSTED;
}
