/* Shared resources, as other commands show them. */
#pragma once

#include "ctl/command.h"

/* A line for each that the command's job, or any job, holds or waits for. It asks the daemon, and
 * prints nothing if that fails. */
void print_shared_summary(const struct invocation *invocation);
