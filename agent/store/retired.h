/* Pruning the statuses of expired time nodes.
 *
 * A status may go only if its task can never run again, even if the clock is later set back. So
 * the times whose statuses went are kept, compactly, and nodes for them come out disabled. */
#pragma once

#include "agent/store/statuses.h"

bool retired_load(struct statuses *statuses, struct times *retired, struct error *error);

/* Told of each task whose status is gone, after *retired has been brought up to date. */
typedef void retired_forget(void *context, const char *job, const char *node);

/* In the background, prunes the statuses of the times before cutoff that are not in live. */
void retired_prune(struct statuses *statuses, struct times *retired, int64_t cutoff,
                   const struct times *live, retired_forget *forget, void *context);
