/* The modes that look at the config and exit, without starting a task or changing a file. */
#pragma once

#include "agent/config/config.h"

/* Returns the exit status. */
int inspect(const struct flags *flags);

/* dry_run.c: prints the command of each task that would run, in an order in which they could. */
bool dry_run(const struct config *config, const struct tree *tree, struct error *error);
