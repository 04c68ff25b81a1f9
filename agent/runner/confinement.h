/* In a keeper: the cgroup that holds one task to its limits and priorities. It lies beside the
 * keeper's own, so that the keeper is neither slowed nor killed with the task. */
#pragma once

#include "agent/runner/launch.h"
#include "common/base/error.h"

struct confinement {
    char *group;  /* where the task runs; NULL without cgroups */
    int procs_fd; /* for struct spawn; 0 if the task has no limits, and stays with its keeper */
};

char *confinement_group(const char *keeper_group);
/* keeper_group may be NULL if there are no controls. End it whether or not this works. */
bool confinement_begin(struct confinement *confinement, const char *keeper_group,
                       const struct launch *launch, struct error *error);
/* Once the task's tree is gone. Returns whether it failed for lack of memory. */
bool confinement_end(struct confinement *confinement, bool failed);
