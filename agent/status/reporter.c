/* Keeps what has lately happened to each job. */
#include "agent/status/internal.h"

#include "common/base/clock.h"

struct reporter *reporter_new(struct reporter_parts parts, struct wire handover)
{
    struct reporter *reporter = xcalloc(1, sizeof *reporter);
    reporter->parts = parts;
    saving_restore_paces(reporter, handover);
    return reporter;
}

struct recent *recent_of(struct reporter *reporter, const char *job)
{
    return map_slot(&reporter->jobs, job, sizeof(struct recent));
}

static void free_recent(void *context)
{
    struct recent *recent = context;
    report_job_clear(&recent->grouped);
    map_free(&recent->unit_paces, free);
    report_job_clear(&recent->survey);
    free(recent);
}

void reporter_configure(struct reporter *reporter)
{
    config_keep_jobs(catalog_config(reporter->parts.catalog), &reporter->jobs, free_recent);
    reporter->grouping_is_stale = true;
    for (uint32_t i = 0; i < reporter->jobs.count; i++) {
        struct recent *recent = map_value(&reporter->jobs, i);
        recent->stored.is_fresh = false;
        recent->surveyed_changes = 0;
    }
}

void reporter_refresh(struct reporter *reporter)
{
    reporter->regroup_at_ms = reporter->recount_at_ms = 0;
    reporter->is_ending = true;
}

void reporter_free(struct reporter *reporter)
{
    if (reporter)
        map_free(&reporter->jobs, free_recent);
    free(reporter);
}

void reporter_note_start(struct reporter *reporter, const struct run *run)
{
    struct recent *recent = recent_of(reporter, sched_job_name(run->job));
    bool from_idle = sched_counts(run->job)->states[TASK_RUNNING] == 1;
    pace_note_start(&recent->pace, from_idle, clock_now_ms());
    for (uint32_t i = 0; i < recent->unit_paces.count; i++)
        pace_note_start(map_value(&recent->unit_paces, i), from_idle, clock_now_ms());
}

void reporter_note_result(struct reporter *reporter, const char *job)
{
    recent_of(reporter, job)->result_ms = clock_wall_ms();
}

void reporter_note_advance(struct reporter *reporter, const char *job,
                           const struct advance *advance)
{
    struct recent *recent = recent_of(reporter, job);
    struct map *paces = &recent->unit_paces;
    int64_t now = clock_now_ms();
    if (advance->parts)
        pace_note_done(&recent->pace, advance->parts, now);
    if (!advance->units)
        return;
    /* Tasks choose their units, so the paces start afresh if there are ever too many. */
    if (!map_has(paces, advance->unit) && paces->count >= 4 * PROGRESS_MAX_UNITS) {
        map_free(paces, free);
        *paces = (struct map){0};
    }
    struct pace *pace = map_slot(paces, advance->unit, sizeof *pace);
    if (!pace->mark_count)
        pace_note_start(pace, true, now - (advance->run_ms > 0 ? advance->run_ms : 0));
    pace_note_done(pace, advance->units, now);
}
