/* What is wrong with a job or a host, read from a report of any version. It does no I/O. */
#pragma once

#include "common/fleet/report.h"
#include "common/notice/event.h"

enum trouble {
    TROUBLE_FAILED,      /* tasks that have failed for good */
    TROUBLE_FAILED_TIME, /* when the latest did, or 0 if the agent does not say */
    TROUBLE_FAILED_IN,   /* the time of the period that they failed in, or 0 */
    TROUBLE_FAILING,     /* tasks that keep failing; from an older agent, that have an error */
    TROUBLE_TRIPPED,     /* 1 if the job has paused itself */
    TROUBLE_INVALID,     /* 1 if its config is */
    TROUBLE_MISSED_TIME, /* of the newest period that some tasks missed */
    TROUBLE_MISSED,      /* and how many */
    TROUBLES,
};

/* "failed" and so on. */
extern const char *const trouble_names[TROUBLES];

struct troubles {
    int64_t of[TROUBLES];
};

/* Whether the agent is of the first release, which says less. */
bool troubles_are_vague(const struct report *report);
struct troubles troubles_of(const struct report *report, const struct report_job *job);
/* How many tasks missed a period. One that closed with some tasks unknown counts at least one. */
int64_t troubles_missed_in(const struct report_period *period);
/* Why the job has paused itself, or NULL. */
const char *troubles_trip(const struct report *report, const struct report_job *job);
/* Why the host's config is refused, or NULL. */
const char *troubles_refusal(const struct report *report);
/* Fills in a task for each of the job's commonest errors, and then further ones. Returns how many.
 * The samples borrow from the report. */
size_t troubles_samples(const struct report *report, const struct report_job *job,
                        struct sample *samples, size_t most);
