/* The processes that speak nanomsg for the agent, one for each address. The library can abort or
 * wedge, so it is kept out of the process that supervises tasks. */
#pragma once

#include "common/base/buf.h"

/* The kernel keeps 15 bytes of a process's name. */
#define SENDER_ROLE "bistro-sender"
#define RECEIVER_ROLE "bistro-control"

/* A helper's socket to the agent. */
#define HELPER_FD 3

/* On that socket, each frame follows one of these. The agent's first frame is the address. A helper
 * answers each frame with an empty one, to show that it is not wedged. */
struct frame_header {
    uint32_t length;
    uint32_t is_last; /* deliver this one if at all possible, and exit */
};

/* sender.c: publishes each frame as a report. */
int sender_main(void);
/* receiver.c: passes on each message of the aggregator's as a frame. */
int receiver_main(void);
