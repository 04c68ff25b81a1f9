/* Remembers what has held a recurring job, to give the cause if its period is missed. */
#include "agent/gates/internal.h"

#include "common/base/clock.h"
#include "common/base/units.h"

void delays_free(void *context)
{
    struct delays *delays = context;
    for (size_t kind = 0; delays && kind < HOLD_KINDS; kind++)
        free(delays->texts[kind]);
    free(delays);
}

/* What held it at the last look is taken to have held it until now. */
static void count_time(struct delays *delays)
{
    int64_t passed_ms = delays->looked_ms ? clock_now_ms() - delays->looked_ms : 0;
    bool is_closed = delays->kinds >> HOLD_WINDOW & 1;
    delays->waited_ms += is_closed ? 0 : passed_ms;
    for (size_t kind = 0; kind < HOLD_KINDS; kind++)
        if (delays->kinds >> kind & 1 && is_closed == (kind == HOLD_WINDOW))
            delays->held_ms[kind] += passed_ms;
}

bool delays_look(struct gates *gates, const struct job *job)
{
    const uint32_t *states =
        sched_counts(sched_find_job(gates->parts.sched, job->spec.name))->states;
    bool waits = states[TASK_WAITING] + states[TASK_RESTING] + states[TASK_BACKOFF] > 0 &&
                 (job->time_level || periods_open(gates->parts.results, job->spec.name));
    if (!waits && !map_has(&gates->delays, job->spec.name))
        return false;
    struct delays *delays = map_slot(&gates->delays, job->spec.name, sizeof *delays);
    struct holds holds = {0};
    count_time(delays);
    delays->kinds = 0;
    delays->looked_ms = waits ? clock_now_ms() : 0;
    if (waits)
        gates_job_holds(gates, job, &holds);
    for (size_t i = holds.list.count; i-- > 0;) {
        delays->kinds |= 1U << holds.list.items[i].kind;
        replace_string(&delays->texts[holds.list.items[i].kind], holds.list.items[i].text);
    }
    holds_free(&holds);
    return waits;
}

/* A window is closed for most of a day by design, so it is the cause only if nothing else is. A
 * hold that was brief is no cause either. */
static size_t main_kind(const struct delays *delays)
{
    size_t longest = HOLD_KINDS;
    for (size_t kind = 0; kind < HOLD_KINDS; kind++)
        if (kind != HOLD_WINDOW && delays->held_ms[kind] &&
            10 * delays->held_ms[kind] >= delays->waited_ms &&
            (longest == HOLD_KINDS || delays->held_ms[kind] > delays->held_ms[longest]))
            longest = kind;
    return longest == HOLD_KINDS && delays->held_ms[HOLD_WINDOW] ? HOLD_WINDOW : longest;
}

char *gates_take_delay(struct gates *gates, const char *job)
{
    struct delays *delays = map_remove(&gates->delays, job);
    char *text = NULL;
    if (delays)
        count_time(delays);
    size_t kind = delays ? main_kind(delays) : HOLD_KINDS;
    if (kind == HOLD_WINDOW)
        text = xformat("its turn did not come while its window was open, for %s",
                       duration_format((double)delays->waited_ms / 1000).text);
    else if (kind < HOLD_KINDS)
        text = xformat("it was held for %s; %s: %s",
                       duration_format((double)delays->held_ms[kind] / 1000).text,
                       hold_kind_names[kind], delays->texts[kind]);
    delays_free(delays);
    return text;
}
