/* A cgroup v2 for each keeper, so that its tree can be ended even after the keeper's own death. */
#pragma once

#include "common/base/array.h"
#include "common/base/error.h"

/* If this process is alone in its group, as a service with Delegate=yes is, moves it to a subgroup
 * and hands the controllers down. Returns the group that it was in, or NULL if that is not one of
 * cgroup v2. */
char *cgroup_settle(void);
/* For the unit's ExecStopPost=: undoes the handing down. A process that is stuck in the kernel
 * keeps the unit's group alive, and systemd can start nothing in a group that hands controllers
 * down. Anywhere else, this does nothing. */
bool cgroup_release_unit(struct error *error);

/* The group for this data directory's keepers, below own. NULL if we may not create groups
 * there, or the kernel has no cgroup.kill (before Linux 5.14). */
char *cgroup_choose(const char *own, const char *data_dir);
/* Appends the controllers that the subgroups of a group have. */
void cgroup_controllers(const char *group, struct strings *names);
/* The group that the previous agent on this data directory chose, or NULL. */
char *cgroup_previous(const char *data_dir);
void cgroup_remember(const char *data_dir, const char *group);

bool cgroup_write(const char *group, const char *file, const char *text);
/* Moves this process to a group, which is created with its parent. */
bool cgroup_enter(const char *group);
/* Kills what is in a group and below it. Once that is all gone, removes them and returns true.
 * NULL and a missing group are gone already. */
bool cgroup_clear(const char *group);
