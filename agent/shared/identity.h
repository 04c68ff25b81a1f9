/* Who this agent is, to the shared store. */
#pragma once

#include "agent/config/daemon.h"

/* Adds "host" and "owner" to an object. The second tells this agent, and its predecessors since the
 * host started, from every other agent. A name would not do, since two agents may have one. */
void identity_add(struct json *object, const struct daemon_settings *settings);
