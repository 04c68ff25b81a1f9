/* The running agent. docs/architecture.md describes its parts. */
#pragma once

#include "agent/config/flags.h"

/* Runs until told to stop, and returns the exit status. */
int agent_run(const struct flags *flags);
