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
    free(recent);
}

void reporter_configure(struct reporter *reporter)
{
    config_keep_jobs(catalog_config(reporter->parts.catalog), &reporter->jobs, free_recent);
    reporter->grouping_is_stale = true;
}

void reporter_refresh(struct reporter *reporter)
{
    reporter->regroup_at_ms = 0;
}

void reporter_free(struct reporter *reporter)
{
    if (reporter)
        map_free(&reporter->jobs, free_recent);
    free(reporter);
}

void reporter_note_start(struct reporter *reporter, const struct run *run)
{
    pace_note_start(&recent_of(reporter, sched_job_name(run->job))->pace,
                    sched_counts(run->job)->states[TASK_RUNNING] == 1, clock_now_ms());
}

void reporter_note_done(struct reporter *reporter, const char *job)
{
    pace_note_done(&recent_of(reporter, job)->pace, clock_now_ms());
}
