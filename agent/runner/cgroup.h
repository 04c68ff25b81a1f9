/* A cgroup v2 for each keeper, so that its tree can be ended even after the keeper's own death. */
#pragma once

#include <stdbool.h>

/* The group for this data directory's keepers, below our own. NULL if we may not create groups
 * there, or the kernel has no cgroup.kill (before Linux 5.14). */
char *cgroup_choose(const char *data_dir);
/* The group that the previous agent on this data directory chose, or NULL. */
char *cgroup_previous(const char *data_dir);
void cgroup_remember(const char *data_dir, const char *group);

/* Moves this process to a group, which is created with its parent. It is fine if that fails. */
void cgroup_enter(const char *group);
/* Kills what is in a group and below it. Once that is all gone, removes them and returns true.
 * NULL and a missing group are gone already. */
bool cgroup_clear(const char *group);
