/* A keeper's messages to the agent. The keeper never blocks on them: a task's timeout must fire
 * even while the agent is stalled or upgrading. */
#pragma once

#include "common/base/buf.h"

struct outbox {
    int fd;
    struct buf queue; /* each message follows its length */
    size_t sent;
};

/* Frees the message. */
void outbox_send(struct outbox *outbox, struct buf *message);
/* Sends what the socket will take. If the agent is gone, everything is dropped. */
void outbox_flush(struct outbox *outbox);
bool outbox_is_empty(const struct outbox *outbox);
