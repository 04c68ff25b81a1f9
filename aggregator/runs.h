/* Which run of a host's agent speaks for it. No host's clock plays a part.
 *
 * A report says how long its run has lasted, which dates the run's birth by our own clock. A newer
 * run replaces an older one. An older one that goes on reporting is a second agent of that name; it
 * is told from a replay because a replayed report would date the birth too late. */
#pragma once

#include "common/fleet/report.h"

#define RUNS_KEPT 256

struct agent_run {
    uint64_t id;
    int64_t sequence;
    int64_t born_ms; /* monotonic */
};

/* A zeroed one has seen none. */
struct runs {
    struct agent_run current;
    ARRAY(struct agent_run) retired; /* oldest first */
};

enum verdict {
    VERDICT_NEWER,    /* the next report of the current run */
    VERDICT_TAKEOVER, /* its run is now the current one */
    VERDICT_OLD,      /* repeated, reordered or replayed */
    VERDICT_RIVAL,    /* from another agent that is running too */
};

/* is_quiet says that the current run has stopped or gone silent, so a rival may take over. */
enum verdict runs_judge(struct runs *runs, const struct report *report, bool is_quiet,
                        int64_t now_ms);

/* As stored: ID:SEQUENCE:BIRTH for each retired run. offset_ms takes a birth to the wall clock. */
void runs_write(const struct runs *runs, int64_t offset_ms, struct buf *out);
void runs_read(struct runs *runs, const char *text, int64_t offset_ms, struct agent_run current);
