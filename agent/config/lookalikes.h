/* The unknown keys that are errors, for each object of the config that has harmless keys too.
 *
 * A new key needs a row only if it narrows or protects, and people are likely to call it something
 * else. Inside a job, a misspelling of any key is an error without one. */
#pragma once

#include "common/json/read.h"

extern const struct lookalike top_lookalikes[], agent_lookalikes[], settings_lookalikes[],
    job_lookalikes[];
