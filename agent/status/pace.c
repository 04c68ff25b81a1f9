#include "agent/status/pace.h"

enum { MARK_EVERY_MS = 2000, STALLED_MS = 60000 };

static void mark(struct pace *pace, int64_t now_ms)
{
    pace->marks[pace->mark_count % PACE_MARKS].time_ms = now_ms;
    pace->marks[pace->mark_count++ % PACE_MARKS].done = pace->done;
}

/* After a pause or a closed window, the time spent waiting says nothing of the pace. */
void pace_note_start(struct pace *pace, bool from_idle, int64_t now_ms)
{
    if (from_idle && now_ms - pace->active_ms > STALLED_MS)
        pace->mark_count = 0;
    if (!pace->mark_count)
        mark(pace, now_ms);
    pace->active_ms = now_ms;
}

void pace_note_done(struct pace *pace, int64_t work, int64_t now_ms)
{
    pace->done += (uint64_t)work;
    pace->active_ms = now_ms;
    if (!pace->mark_count ||
        now_ms - pace->marks[(pace->mark_count - 1) % PACE_MARKS].time_ms >= MARK_EVERY_MS)
        mark(pace, now_ms);
}

double pace_rate(const struct pace *pace, bool idle, int64_t now_ms)
{
    uint64_t oldest = pace->mark_count < PACE_MARKS ? 0 : pace->mark_count % PACE_MARKS;
    int64_t elapsed_ms = now_ms - pace->marks[oldest].time_ms;
    if (!pace->mark_count || elapsed_ms <= 0 || (idle && now_ms - pace->active_ms > STALLED_MS))
        return 0;
    return (double)(pace->done - pace->marks[oldest].done) * 1000 / (double)elapsed_ms;
}
