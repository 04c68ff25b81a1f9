/* The keeper: a small process that runs one task at a time for the agent, and outlives the agent
 * just long enough to end that task. */
#pragma once

#define KEEPER_ROLE "bistro-keeper"
#define KEEPER_LOCK_FD 4

/* Descriptor 3 is the socket to the agent, and 4 the lock that the next agent waits for. */
int keeper_main(void);
