/* The helper that publishes reports to one aggregator. */
#include "agent/fleet/dial.h"

#include "common/base/clock.h"

#include <nanomsg/nn.h>
#include <nanomsg/pubsub.h>
#include <poll.h>
#include <unistd.h>

enum {
    /* A connection can die in silence, or look alive when it is not, and an address can change. */
    RENEW_CONNECTED_MS = 60000,
    RENEW_UNCONNECTED_MS = 5000,
    /* nanomsg counts a connection before its handshake, and drops what is sent until that ends. */
    SENDS_AFTER_CONNECTING = 3,
    LAST_REPORT_WAIT_MS = 1000,
};

struct sender {
    struct dial dial;
    uint64_t connections; /* established so far */
    unsigned sends_owed;
    struct buf report;
};

static void send_report(const struct sender *sender)
{
    if (sender->report.length)
        nn_send(sender->dial.socket, sender->report.data, sender->report.length, NN_DONTWAIT);
}

/* Returns how long until it needs calling again. */
static int tend(struct sender *sender)
{
    struct dial *dial = &sender->dial;
    bool connected = dial_is_connected(dial);
    if ((double)(clock_now_ms() - dial->renewed_ms) >
        (connected ? RENEW_CONNECTED_MS : RENEW_UNCONNECTED_MS) * dial->jitter) {
        dial_renew(dial);
        sender->sends_owed = SENDS_AFTER_CONNECTING;
        return 20;
    }
    uint64_t connections = nn_get_statistic(dial->socket, NN_STAT_ESTABLISHED_CONNECTIONS);
    if (connections != sender->connections)
        sender->sends_owed = SENDS_AFTER_CONNECTING;
    sender->connections = connections;
    if (!connected || !sender->sends_owed)
        return 500;
    send_report(sender);
    return --sender->sends_owed == SENDS_AFTER_CONNECTING - 1 ? 50 : 500;
}

/* PUB gives no sign that a message has left, and closing would drop it. */
static void deliver_last_report(struct sender *sender)
{
    int64_t deadline = clock_now_ms() + LAST_REPORT_WAIT_MS;
    if (!dial_is_connected(&sender->dial))
        dial_renew(&sender->dial);
    while (!dial_is_connected(&sender->dial) && clock_now_ms() < deadline)
        poll(NULL, 0, 10);
    for (int i = 0; i < SENDS_AFTER_CONNECTING && dial_is_connected(&sender->dial); i++) {
        send_report(sender);
        poll(NULL, 0, 50 + (int)(sender->report.length >> 13));
    }
}

int sender_main(void)
{
    struct sender sender = {.sends_owed = SENDS_AFTER_CONNECTING};
    bool is_last = false;
    dial_open(&sender.dial, nn_socket(AF_SP, NN_PUB), REPORT_PORT);
    for (int wait_ms = 20; !is_last; wait_ms = tend(&sender)) {
        if (poll(&(struct pollfd){HELPER_FD, POLLIN, 0}, 1, wait_ms) != 1)
            continue;
        if (!frame_read(&sender.report, &is_last))
            break;
        send_report(&sender);
    }
    if (is_last)
        deliver_last_report(&sender);
    /* nn_close can hang, and there is nothing to save. */
    _exit(EXIT_SUCCESS);
}
