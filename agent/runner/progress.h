/* How far one task has got, in its own words. */
#pragma once

#include "common/fleet/progress.h"

struct progress {
    int64_t done;
    int64_t total;                      /* 0 if the task has not said */
    char unit[PROGRESS_UNIT_BYTES + 1]; /* never empty */
};

/* Reads the value of a "progress" key. */
bool progress_from_json(const struct json *value, struct progress *progress, struct error *error);
/* Adds it to an object under "progress", unless it is NULL. */
void progress_add_to(struct json *object, const struct progress *progress);
/* To be freed. NULL gives NULL. */
struct progress *progress_copy(const struct progress *progress);
/* How much of a task that is not done this is; less than PARTS_PER_TASK. NULL gives 0. */
int64_t progress_parts(const struct progress *progress);
