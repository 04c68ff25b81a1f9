/* The roster file: the names of the hosts that should be reporting, one to a line. */
#pragma once

#include "common/base/array.h"
#include "common/base/error.h"

#define FLEET_MAX_HOSTS 100000

/* Blank lines, and those that start with #, are skipped. */
bool roster_read(const char *path, struct strings *names, struct error *error);
