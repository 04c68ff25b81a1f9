/* The modes that read the config, do one thing and exit. None starts a task, and only --salvage
 * changes a file. */
#pragma once

#include "agent/config/config.h"

/* Returns the exit status. */
int inspect(const struct flags *flags);

/* dry_run.c: prints the command of each task that would run, in an order in which they could. */
bool dry_run(struct config *config, struct tree *tree, struct error *error);
