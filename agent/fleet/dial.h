/* In a helper: its frames to and from the agent, and its nanomsg connection. */
#pragma once

#include "agent/fleet/helpers.h"
#include "common/net/address.h"

struct dial {
    struct address address;
    int socket, endpoint;
    unsigned renewals;
    int64_t renewed_ms;
    double jitter; /* from 1 to 2, for the time until the next renewal */
    char *error;
};

/* Both return false once the agent is gone. Reading answers the frame too. */
bool frame_read(struct buf *frame, bool *is_last);
bool frame_write(const void *bytes, size_t length);

/* Takes the address from the agent, and connects the socket. Exits if that cannot be done. */
void dial_open(struct dial *dial, int socket, int default_port);
/* Connects afresh, to whatever the name now stands for. */
void dial_renew(struct dial *dial);
bool dial_is_connected(const struct dial *dial);
