/* Resumes any helper of ours (see spawn.h) that a signal has stopped. A stopped keeper would miss
 * its task's timeout, and a stopped receiver the fleet's orders. */
#pragma once

#include "common/os/loop.h"

/* Blocks SIGCHLD. Returns NULL if it cannot watch for that. */
struct reviver *reviver_new(struct event_base *base, struct error *error);
void reviver_free(struct reviver *reviver);
