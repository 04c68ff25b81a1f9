/* Progress inside tasks, as hosts report it and as a fleet adds it up.
 *
 * Every task of a job has the same weight, and one that is partly done counts for that part. The
 * amounts in the tasks' own units, such as rows, are added up beside that, one sum for each unit.
 */
#pragma once

#include "common/base/map.h"
#include "common/json/json.h"

/* Parts of a task are whole billionths, so that their sums subtract exactly. */
#define PARTS_PER_TASK 1000000000
#define PROGRESS_MAX_AMOUNT ((int64_t)1 << 53)
#define PROGRESS_UNIT_BYTES 23
/* Of one job. */
#define PROGRESS_MAX_UNITS 4

struct report_unit {
    char *unit;
    int64_t done, total;
    double rate; /* units each second, lately */
};

/* Of one job on one host. */
struct report_progress {
    int64_t parts;  /* done by the tasks that are not done */
    int64_t sized;  /* how many of those tasks have said their total */
    double eta_sec; /* 0 if the job's counts and rate say it all */
    ARRAY(struct report_unit) units;
};

/* Over hosts. A zeroed one is empty. Its numbers are unsigned, so that a sum which has overflowed
 * is right again once the host is subtracted. */
struct progress_sum {
    uint64_t parts, sized;
    struct map units; /* to struct unit_sum */
};

struct unit_sum {
    int64_t hosts;
    uint64_t done, total, millirate;
};

/* sign is 1, or -1 to take away what was added. A host that is not live adds no rate. */
void progress_sum_add(struct progress_sum *sum, const struct report_progress *progress,
                      bool is_live, int sign);
void progress_sum_free(struct progress_sum *sum);

/* From 0 to 1, given a job's counts. It is 1 only if there are tasks, and all are known and done.
 */
double progress_share(const int64_t *counts, uint64_t parts, bool known);
/* Adds "progress", "units" and "tasks_without_total" to an object. */
void progress_write(struct json *object, const struct progress_sum *sum, const int64_t *counts,
                    bool known);
/* Adds a task's "progress" to an object, unless unit is NULL. A total of 0 is unknown. */
void progress_write_task(struct json *object, int64_t done, int64_t total, const char *unit);
