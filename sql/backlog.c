#include "sql/backlog.h"

/* It may always be ahead by this share of the limit, or it could never start. */
#define LEAST_SHARE 0.02
/* A delay that is no further above the least one than this shows no queue. */
#define STEADY_FACTOR 1.25
/* Replicas report in bursts, and one look's worth of work may overshoot the window. */
#define SAFE_SHARE 0.6

void backlog_clear(struct backlog *backlog)
{
    ARRAY_FREE(backlog->stretches);
    *backlog = (struct backlog){0};
}

void backlog_add_work(struct backlog *backlog, double work_ms)
{
    backlog->unplaced_ms += work_ms;
}

void backlog_observe(struct backlog *backlog, double written, double replayed, int64_t now_ms)
{
    if (backlog->unplaced_ms > 0)
        ARRAY_PUSH(backlog->stretches, (struct stretch){written, backlog->unplaced_ms, now_ms, 0});
    backlog->unplaced_ms = 0;
    for (size_t i = 0; i < backlog->stretches.count; i++) {
        struct stretch *stretch = &backlog->stretches.items[i];
        /* After a failover the log may end before the stretch does. */
        if (stretch->replayed_ms || (stretch->end > replayed && stretch->end <= written))
            continue;
        stretch->replayed_ms = now_ms;
        backlog->last_delay_ms = now_ms - stretch->written_ms + 1;
        if (!backlog->least_delay_ms || backlog->last_delay_ms < backlog->least_delay_ms)
            backlog->least_delay_ms = backlog->last_delay_ms;
    }
}

bool backlog_is_full(struct backlog *backlog, int64_t limit_ms, int64_t now_ms)
{
    double ahead_ms = 0, replayed_ms = 0, last_round_ms = 0;
    size_t kept = 0;
    for (size_t i = 0; i < backlog->stretches.count; i++) {
        struct stretch stretch = backlog->stretches.items[i];
        if (stretch.replayed_ms && stretch.replayed_ms <= now_ms - limit_ms)
            continue;
        *(stretch.replayed_ms ? &replayed_ms : &ahead_ms) += stretch.work_ms;
        if (stretch.replayed_ms && stretch.replayed_ms > now_ms - backlog->last_delay_ms)
            last_round_ms += stretch.work_ms;
        backlog->stretches.items[kept++] = stretch;
    }
    backlog->stretches.count = kept;
    bool is_steady =
        backlog->last_delay_ms < limit_ms &&
        (double)backlog->last_delay_ms <= STEADY_FACTOR * (double)backlog->least_delay_ms;
    return ahead_ms > LEAST_SHARE * (double)limit_ms && ahead_ms > SAFE_SHARE * replayed_ms &&
           !(is_steady && ahead_ms <= 2 * last_round_ms);
}
