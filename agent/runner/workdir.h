/* In a keeper: a job's default working directory, DATA_DIR/jobs/JOB. */
#pragma once

#include "common/os/spawn.h"

/* Creates it, for that user or, with NULL, for the agent's. On failure errno is set too. */
bool workdir_create(const char *path, const struct spawn_user *user, struct error *error);

/* Lets the user pass through the data directory to it, so that its path works, without letting
 * them list or open anything else there. Folders above the data directory are left alone. */
bool workdir_open_way(const char *path, const struct spawn_user *user, struct error *error);
