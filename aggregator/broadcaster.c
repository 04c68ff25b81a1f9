#include "aggregator/broadcaster.h"

#include "aggregator/sockets.h"
#include "common/base/clock.h"
#include "common/os/background.h"

#include <nanomsg/nn.h>
#include <nanomsg/pubsub.h>

enum { LOOK_EVERY_MS = 250, LONGEST_GAP_MS = 5000, NEWCOMER_GAP_MS = 500 };

struct broadcaster {
    struct event_base *base;
    const struct keys *keys;
    const struct book *book;
    int socket;
    struct timer *timer;
    int64_t sent_ms, gap_ms;
    uint64_t accepted; /* connections so far */
    /* Writing to 10,000 peers would hold up the loop, so a thread does it, and owns the message. */
    struct background *sending;
    struct buf message;
};

static void send_message(void *context, int cancel_fd)
{
    struct broadcaster *broadcaster = context;
    nn_send(broadcaster->socket, broadcaster->message.data, broadcaster->message.length,
            NN_DONTWAIT);
}

static void on_sent(void *context)
{
    struct broadcaster *broadcaster = context;
    broadcaster->sending = NULL;
    buf_free(&broadcaster->message);
}

static void look(void *context)
{
    struct broadcaster *broadcaster = context;
    int64_t now = clock_now_ms();
    timer_after(broadcaster->timer, LOOK_EVERY_MS);
    uint64_t accepted = nn_get_statistic(broadcaster->socket, NN_STAT_ACCEPTED_CONNECTIONS);
    if (accepted != broadcaster->accepted && broadcaster->gap_ms > NEWCOMER_GAP_MS)
        broadcaster->gap_ms = NEWCOMER_GAP_MS;
    broadcaster->accepted = accepted;
    if (broadcaster->sending || now < broadcaster->sent_ms + broadcaster->gap_ms)
        return;
    broadcaster->sent_ms = now;
    broadcaster->gap_ms = 2 * broadcaster->gap_ms + LOOK_EVERY_MS;
    if (broadcaster->gap_ms > LONGEST_GAP_MS)
        broadcaster->gap_ms = LONGEST_GAP_MS;
    book_encode(broadcaster->book, clock_wall_ms(), &broadcaster->message);
    seal_close(broadcaster->keys, &broadcaster->message);
    broadcaster->sending = background_start(broadcaster->base, send_message, on_sent, broadcaster);
}

void broadcaster_hurry(struct broadcaster *broadcaster)
{
    broadcaster->gap_ms = 0;
    timer_after(broadcaster->timer, 0);
}

struct broadcaster *broadcaster_open(struct event_base *base, const struct settings *settings,
                                     const struct book *book, struct error *error)
{
    struct broadcaster *broadcaster = xcalloc(1, sizeof *broadcaster);
    *broadcaster = (struct broadcaster){.base = base,
                                        .keys = &settings->keys,
                                        .book = book,
                                        .socket = nn_socket(AF_SP, NN_PUB),
                                        .timer = timer_new(base, look, broadcaster)};
    if (!sockets_bind(broadcaster->socket, &settings->controls, CONTROL_PORT, error)) {
        broadcaster_close(&broadcaster);
        return NULL;
    }
    broadcaster_hurry(broadcaster);
    return broadcaster;
}

int64_t broadcaster_connections(const struct broadcaster *broadcaster)
{
    return broadcaster ? (int64_t)nn_get_statistic(broadcaster->socket, NN_STAT_CURRENT_CONNECTIONS)
                       : 0;
}

void broadcaster_close(struct broadcaster **slot)
{
    struct broadcaster *broadcaster = *slot;
    *slot = NULL;
    if (!broadcaster)
        return;
    timer_free(broadcaster->timer);
    while (broadcaster->sending)
        event_base_loop(broadcaster->base, EVLOOP_ONCE);
    if (broadcaster->socket >= 0)
        nn_close(broadcaster->socket);
    free(broadcaster);
}
