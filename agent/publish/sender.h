/* The sender: a process that publishes reports to one aggregator. nanomsg can abort or wedge, so it
 * is kept out of the process that supervises tasks. */
#pragma once

#include <stdint.h>

/* The kernel keeps 15 bytes of a process's name. */
#define SENDER_ROLE "bistro-sender"

/* On the stream from the agent, each frame follows one of these. The first frame is the address.
 * The sender answers each with one byte, to show that it is not wedged. */
struct frame_header {
    uint32_t length;
    uint32_t is_last; /* deliver this one if at all possible, and exit */
};

/* Descriptor 3 is the socket to the agent. */
int sender_main(void);
