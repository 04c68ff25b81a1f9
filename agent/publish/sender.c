#include "agent/publish/sender.h"

#include "common/address.h"
#include "common/clock.h"
#include "common/file.h"
#include "common/hash.h"
#include "common/log.h"

#include <nanomsg/nn.h>
#include <nanomsg/pubsub.h>
#include <poll.h>
#include <sys/socket.h>
#include <unistd.h>

enum {
    AGENT_FD = 3,
    /* A connection can die in silence, or look alive when it is not, and an address can change. */
    RENEW_CONNECTED_MS = 60000,
    RENEW_UNCONNECTED_MS = 5000,
    /* nanomsg counts a connection before its handshake, and drops what is sent until that ends. */
    SENDS_AFTER_CONNECTING = 3,
    LAST_REPORT_WAIT_MS = 1000,
};

struct sender {
    struct address address;
    int socket, endpoint;
    unsigned renewals;
    int64_t renewed_ms;
    double jitter;        /* from 1 to 2 */
    uint64_t connections; /* established so far */
    unsigned sends_owed;
    struct buf report;
    char *error;
};

static double draw_jitter(void)
{
    return 1 + hash_fraction(random_seed());
}

static bool is_connected(const struct sender *sender)
{
    return sender->endpoint >= 0 &&
           nn_get_statistic(sender->socket, NN_STAT_CURRENT_CONNECTIONS) == 1;
}

/* Resolves the name itself: nanomsg's resolver starts threads that take signals. */
static void renew(struct sender *sender)
{
    struct strings urls = {0};
    struct error error;
    /* A name with several addresses gets the next one whenever the present one does not work. */
    sender->renewals += sender->endpoint >= 0 && !is_connected(sender);
    bool ok = address_resolve(&sender->address, &urls, &error);
    if (ok) {
        const char *url = urls.items[sender->renewals % urls.count];
        if (sender->endpoint >= 0)
            nn_shutdown(sender->socket, sender->endpoint);
        /* nanomsg adds no jitter of its own, and a fleet that retries in step overruns the
         * aggregator. */
        nn_setsockopt(sender->socket, NN_SOL_SOCKET, NN_RECONNECT_IVL,
                      &(int){(int)(1000 * draw_jitter())}, sizeof(int));
        nn_setsockopt(sender->socket, NN_SOL_SOCKET, NN_IPV4ONLY, &(int){!strchr(url, '[')},
                      sizeof(int));
        sender->endpoint = nn_connect(sender->socket, url);
        ok = sender->endpoint >= 0 ||
             FAIL(&error, "cannot connect to %s: %s", url, nn_strerror(nn_errno()));
        sender->sends_owed = SENDS_AFTER_CONNECTING;
    }
    log_standing_error(&sender->error, ok ? NULL : error.text);
    sender->renewed_ms = clock_now_ms();
    sender->jitter = draw_jitter();
    strings_free(&urls);
}

static void send_report(const struct sender *sender)
{
    if (sender->report.length)
        nn_send(sender->socket, sender->report.data, sender->report.length, NN_DONTWAIT);
}

/* Returns how long until it needs calling again. */
static int tend(struct sender *sender)
{
    bool connected = is_connected(sender);
    if ((double)(clock_now_ms() - sender->renewed_ms) >
        (connected ? RENEW_CONNECTED_MS : RENEW_UNCONNECTED_MS) * sender->jitter) {
        renew(sender);
        return 20;
    }
    uint64_t connections = nn_get_statistic(sender->socket, NN_STAT_ESTABLISHED_CONNECTIONS);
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
    if (!is_connected(sender))
        renew(sender);
    while (!is_connected(sender) && clock_now_ms() < deadline)
        poll(NULL, 0, 10);
    for (int i = 0; i < SENDS_AFTER_CONNECTING && is_connected(sender); i++) {
        send_report(sender);
        poll(NULL, 0, 50 + (int)(sender->report.length >> 13));
    }
}

static bool read_frame(struct buf *frame, bool *is_last)
{
    struct frame_header header;
    if (recv(AGENT_FD, &header, sizeof header, MSG_WAITALL) != sizeof header)
        return false;
    buf_truncate(frame, 0);
    for (char block[8192]; frame->length < header.length;) {
        size_t left = header.length - frame->length;
        ssize_t count = read(AGENT_FD, block, left < sizeof block ? left : sizeof block);
        if (count <= 0)
            return false;
        buf_add(frame, block, (size_t)count);
    }
    *is_last = header.is_last;
    return fd_write_all(AGENT_FD, "", 1);
}

int sender_main(void)
{
    struct sender sender = {.socket = nn_socket(AF_SP, NN_PUB), .endpoint = -1};
    struct buf url = {0};
    struct error error;
    bool is_last = false;
    log_with_times();
    if (sender.socket < 0 || !read_frame(&url, &is_last) ||
        !address_parse_url(buf_text(&url), &sender.address, &error))
        _exit(EXIT_FAILURE);
    renew(&sender);
    for (int wait_ms = 20; !is_last; wait_ms = tend(&sender)) {
        if (poll(&(struct pollfd){AGENT_FD, POLLIN, 0}, 1, wait_ms) != 1)
            continue;
        if (!read_frame(&sender.report, &is_last))
            break;
        send_report(&sender);
    }
    if (is_last)
        deliver_last_report(&sender);
    /* nn_close can hang, and there is nothing to save. */
    _exit(EXIT_SUCCESS);
}
