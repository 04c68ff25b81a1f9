/* The names that this host has had. A node's name often holds the host's, and statuses go by name.
 */
#pragma once

#include "agent/store/statuses.h"

/* Appends the names that the data directory has been used under, oldest first. Blocks. */
void host_names_read(struct sql *sql, struct strings *names);
/* Makes a name the newest, in the background. */
void host_names_save(struct statuses *statuses, const char *name);

/* Counts a job's done tasks whose node has old_name in its name, and that are not also done with
 * new_name in its place. It leaves out those for which is_present() is true. Blocks. */
int64_t host_names_count_stranded(struct sql *sql, const char *job, const char *old_name,
                                  const char *new_name,
                                  bool (*is_present)(const void *context, const char *node),
                                  const void *context);
