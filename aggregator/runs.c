#include "aggregator/runs.h"

#include <inttypes.h>

enum {
    /* A sender repeats its latest report when it connects, and that may be six seconds old. */
    MOST_DELAY_MS = 10000,
    OVERLAP_MS = 1000,
};

static void remove_retired(struct runs *runs, struct agent_run *run)
{
    struct agent_run *end = runs->retired.items + --runs->retired.count;
    memmove(run, run + 1, (size_t)(end - run) * sizeof *run);
}

static void retire(struct runs *runs, struct agent_run run)
{
    if (runs->retired.count == RUNS_KEPT)
        remove_retired(runs, runs->retired.items);
    if (run.id)
        ARRAY_PUSH(runs->retired, run);
}

static enum verdict take_over(struct runs *runs, struct agent_run run)
{
    retire(runs, runs->current);
    runs->current = run;
    return VERDICT_TAKEOVER;
}

static struct agent_run *find_retired(const struct runs *runs, uint64_t id)
{
    for (size_t i = 0; i < runs->retired.count; i++)
        if (runs->retired.items[i].id == id)
            return &runs->retired.items[i];
    return NULL;
}

enum verdict runs_judge(struct runs *runs, const struct report *report, bool is_quiet,
                        int64_t now_ms)
{
    struct agent_run seen = {report->run_id, report->sequence, now_ms - report->uptime_ms};
    if (seen.id == runs->current.id) {
        if (seen.sequence <= runs->current.sequence)
            return VERDICT_OLD;
        runs->current = seen;
        return VERDICT_NEWER;
    }
    struct agent_run *known = find_retired(runs, seen.id);
    if (!known && (!runs->current.id || seen.born_ms >= runs->current.born_ms))
        return take_over(runs, seen);
    if (!known) {
        retire(runs, seen);
        return VERDICT_OLD;
    }
    bool is_fresh =
        seen.sequence > known->sequence && imaxabs(seen.born_ms - known->born_ms) <= MOST_DELAY_MS;
    bool outlives_birth = known->born_ms + report->uptime_ms > runs->current.born_ms + OVERLAP_MS;
    if (!is_fresh || !outlives_birth)
        return VERDICT_OLD;
    *known = seen;
    if (!is_quiet)
        return VERDICT_RIVAL;
    remove_retired(runs, known);
    return take_over(runs, seen);
}

void runs_write(const struct runs *runs, int64_t offset_ms, struct buf *out)
{
    for (size_t i = 0; i < runs->retired.count; i++) {
        const struct agent_run *run = &runs->retired.items[i];
        buf_format(out, "%s%016" PRIx64 ":%" PRId64 ":%" PRId64, i ? " " : "", run->id,
                   run->sequence, run->born_ms + offset_ms);
    }
}

void runs_read(struct runs *runs, const char *text, int64_t offset_ms, struct agent_run current)
{
    runs->current = current;
    for (char *rest = (char *)text;;) {
        struct agent_run run = {.id = strtoull(rest, &rest, 16), .sequence = INT64_MAX};
        if (!run.id)
            return;
        /* Format 1 has only the IDs. */
        if (*rest == ':')
            run.sequence = strtoll(rest + 1, &rest, 10);
        if (*rest == ':')
            run.born_ms = strtoll(rest + 1, &rest, 10) - offset_ms;
        retire(runs, run);
    }
}
