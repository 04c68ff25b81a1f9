#include "nodesrc/times.h"

bool times_contain(const struct times *times, int64_t time)
{
    for (size_t i = times->runs.count; i-- > 0;) {
        const struct time_run *run = &times->runs.items[i];
        if (time >= run->first && time <= run->last && (time - run->first) % run->step == 0)
            return true;
    }
    return false;
}

void times_add(struct times *times, int64_t time)
{
    if (times->runs.count) {
        struct time_run *run = &times->runs.items[times->runs.count - 1];
        if (time > run->last && (run->first == run->last || time - run->last == run->step)) {
            run->step = time - run->last;
            run->last = time;
            return;
        }
    }
    if (!times_contain(times, time))
        ARRAY_PUSH(times->runs, (struct time_run){time, time, 1});
}

void times_copy(struct times *to, const struct times *from)
{
    to->runs.count = 0;
    for (size_t i = 0; from && i < from->runs.count; i++)
        ARRAY_PUSH(to->runs, from->runs.items[i]);
}

void times_free(struct times *times)
{
    ARRAY_FREE(times->runs);
}
