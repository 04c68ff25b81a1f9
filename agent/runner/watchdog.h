/* A keeper owns its task's timeout and kills, so one that does not run would hide the task from
 * both. The watchdog gives up on a keeper that no signal can resume, such as one that is frozen or
 * under a debugger. It needs nothing new of a keeper, so it covers those of earlier releases. */
#pragma once

#include "agent/runner/pool.h"

/* The keeper's task should be gone by then, for that reason. This can only bring the time forward,
 * and it holds until the task's result is delivered. */
void watchdog_expect_end(struct keeper *keeper, int64_t deadline_ms, enum kill_reason reason);
/* Resumes any stopped keeper of the previous agent, which would hold the lock for ever. */
void watchdog_resume_previous(struct pool *pool);
