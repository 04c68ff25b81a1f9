/* Says how the agent is doing: as a report, for the aggregators and its own API, and as a verdict
 * for --until-done. It changes nothing. */
#pragma once

#include "agent/gates/gates.h"
#include "common/fleet/report.h"
#include "common/notice/notifier.h"

struct reporter;

/* All borrowed. */
struct reporter_parts {
    const struct catalog *catalog;
    struct sched *sched;
    const struct results *results;
    const struct tasks *tasks;
    const struct leases *leases;
    const struct gates *gates;
    const struct notifier *notifier;
};

/* handover is empty unless this is an upgrade. */
struct reporter *reporter_new(struct reporter_parts parts, struct wire handover);
/* Appends to an upgrade's handover. */
void reporter_save(const struct reporter *reporter, struct buf *handover);
/* Follows a change of config or nodes. */
void reporter_configure(struct reporter *reporter);
/* Makes the next report exact, whatever that costs. */
void reporter_refresh(struct reporter *reporter);
void reporter_free(struct reporter *reporter);

/* These two measure each job's pace. */
void reporter_note_start(struct reporter *reporter, const struct run *run);
void reporter_note_advance(struct reporter *reporter, const char *job,
                           const struct advance *advance);

/* A task has succeeded, or has had an error. */
void reporter_note_result(struct reporter *reporter, const char *job);

/* A publisher_source. */
struct report *reporter_snapshot(void *context);
/* Replaces the periods in a job's entry of a report with all that are remembered. With a node, they
 * count only that task. */
void reporter_add_history(const struct reporter *reporter, const struct job *job, const char *node,
                          struct report_job *entry);
/* A service_summary. */
void reporter_summary(void *context, struct buf *line);

enum verdict { VERDICT_NOT_YET, VERDICT_DONE, VERDICT_NOT_DONE };

/* Whether anything is left to wait for, and if not, whether all the work is done. Logs a final
 * verdict with its reasons. Call it only when no task can start. */
enum verdict reporter_verdict(struct reporter *reporter);
