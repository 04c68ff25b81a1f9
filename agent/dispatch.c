#include "agent/dispatch.h"

#include "common/base/clock.h"

/* Starting a keeper takes a moment, and the loop has other work too. */
enum { STARTS_PER_TURN = 16 };

struct dispatch {
    struct dispatch_parts parts;
    struct timer *timer;
};

/* Returns false if it stopped with tasks that could still start. */
static bool start_tasks(const struct dispatch_parts *parts)
{
    for (int started = 0; started < STARTS_PER_TURN; started++) {
        struct run *run = gates_are_open(parts->gates) ? leases_next_run(parts->leases) : NULL;
        struct task_lease lease;
        if (!run)
            return true;
        if (!leases_admit(parts->leases, run, &lease))
            continue;
        reporter_note_start(parts->reporter, run);
        leases_note_start(parts->leases, tasks_start(parts->tasks, run, lease));
    }
    return false;
}

static void take_turn(void *context)
{
    struct dispatch *dispatch = context;
    const struct dispatch_parts *parts = &dispatch->parts;
    int64_t now = clock_now_ms();
    sched_advance(parts->sched, now);
    gates_advance(parts->gates, now);
    leases_review(parts->leases, gates_are_open(parts->gates));
    bool drained = start_tasks(parts);
    leases_settle(parts->leases, drained);
    int64_t opening = gates_advance(parts->gates, now);
    int64_t due = drained ? sched_next_due(parts->sched) : 0;
    timer_at(dispatch->timer, opening < due ? opening : due);
    parts->turned(parts->context, drained);
}

struct dispatch *dispatch_new(struct event_base *base)
{
    struct dispatch *dispatch = xcalloc(1, sizeof *dispatch);
    dispatch->timer = timer_new(base, take_turn, dispatch);
    return dispatch;
}

void dispatch_connect(struct dispatch *dispatch, struct dispatch_parts parts)
{
    dispatch->parts = parts;
}

void dispatch_free(struct dispatch *dispatch)
{
    timer_free(dispatch->timer);
    free(dispatch);
}

void dispatch_wake(void *context)
{
    struct dispatch *dispatch = context;
    timer_within(dispatch->timer, 0);
}
