/* The reporter's state, shared by the files of this folder only. */
#pragma once

#include "agent/status/pace.h"
#include "agent/status/reporter.h"

/* What has lately happened to a job. */
struct recent {
    struct pace pace;
    struct report_job grouped; /* has only failures */
};

struct reporter {
    struct reporter_parts parts;
    struct map jobs;          /* to struct recent */
    uint64_t grouped_changes; /* results_changes() when the failures were last grouped */
    bool grouping_is_stale;   /* the config or the nodes have changed since */
    int64_t regroup_at_ms;
};

/* reporter.c */
struct recent *recent_of(struct reporter *reporter, const char *job);

/* failures.c: brings each job's grouped failures up to date, as often as that is cheap. */
void failures_group(struct reporter *reporter);
void failures_copy(const struct report_job *from, struct report_job *to);

/* saving.c */
void saving_restore_paces(struct reporter *reporter, struct wire handover);
