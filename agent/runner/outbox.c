#include "agent/runner/outbox.h"

#include <errno.h>
#include <sys/socket.h>

void outbox_send(struct outbox *outbox, struct buf *message)
{
    buf_add(&outbox->queue, &message->length, sizeof message->length);
    buf_add(&outbox->queue, message->data, message->length);
    buf_free(message);
    outbox_flush(outbox);
}

void outbox_flush(struct outbox *outbox)
{
    while (outbox->sent < outbox->queue.length) {
        size_t length;
        const char *at = outbox->queue.data + outbox->sent;
        memcpy(&length, at, sizeof length);
        if (send(outbox->fd, at + sizeof length, length, MSG_DONTWAIT | MSG_NOSIGNAL) < 0) {
            if (errno == EPIPE || errno == ECONNRESET)
                break;
            return;
        }
        outbox->sent += sizeof length + length;
    }
    buf_free(&outbox->queue);
    outbox->sent = 0;
}

bool outbox_is_empty(const struct outbox *outbox)
{
    return !outbox->queue.length;
}
