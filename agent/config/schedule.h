/* A job's `schedule`: the times at which its periods open. Times are epoch seconds. */
#pragma once

#include "nodesrc/cron.h"

enum schedule_kind { SCHEDULE_NONE, SCHEDULE_TIMED, SCHEDULE_MANUAL, SCHEDULE_UNREADABLE };

struct job_schedule {
    enum schedule_kind kind;
    struct cron cron;
    uint64_t hash; /* the same for schedules that have the same times */
    int64_t delay; /* this host's splay: a period keeps its time, but opens this much later */
    int64_t start_within; /* how long a period stays open at most; 0 is until the next */
};

/* Fills a zeroed schedule. value may be NULL. */
void schedule_read(struct job_schedule *schedule, const struct json *value, const char *host,
                   struct problems *problems);
/* Its first time at or after from, or CRON_NEVER. */
int64_t schedule_next(const struct job_schedule *schedule, int64_t from);
