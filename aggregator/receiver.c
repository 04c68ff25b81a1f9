#include "aggregator/receiver.h"

#include "aggregator/sockets.h"
#include "common/base/clock.h"

#include <nanomsg/nn.h>
#include <nanomsg/pubsub.h>

enum {
    /* Keeps the API responsive under a flood. */
    REPORTS_PER_TURN = 64,
    /* Up to this, a report that is too large is counted. Past it nanomsg ends the connection. */
    MOST_MESSAGE_BYTES = 4 * REPORT_MAX_BYTES,
};

static bool take_report(struct receiver *receiver, struct report *report, struct error *error)
{
    enum intake intake = fleet_take(receiver->fleet, report, clock_now_ms());
    if (intake == INTAKE_NEW) {
        receiver->accepted++;
        store_changed(receiver->store);
        return true;
    }
    if (intake == INTAKE_OLD)
        receiver->repeated++;
    else if (intake == INTAKE_RIVAL)
        error_set(error, "two agents have the name \"%s\", and only the newer one is counted",
                  report->host);
    else
        error_set(error, "\"%s\" would take the fleet over its limit of %s", report->host,
                  intake == INTAKE_TOO_MANY_HOSTS ? "100,000 hosts" : "10,000 jobs");
    report_free(report);
    return intake == INTAKE_OLD;
}

static bool take_message(struct receiver *receiver, const void *bytes, size_t length,
                         struct error *error)
{
    struct buf *message = &receiver->message;
    if (length > REPORT_MAX_BYTES)
        return FAIL(error, "it is over the limit of 4 MiB");
    buf_truncate(message, 0);
    buf_add(message, bytes, length);
    struct report *report = seal_open(receiver->keys, message, error)
                                ? report_decode(message->data, message->length, error)
                                : NULL;
    return report && take_report(receiver, report, error);
}

static void complain(struct receiver *receiver, const char *cause)
{
    receiver->dropped++;
    receiver->complained_ms = clock_now_ms();
    replace_string(&receiver->complaint, cause);
    if (log_allowed(&receiver->complaints))
        log_warning("dropped a report: %s", cause);
}

static void on_readable(int fd, short what, void *context)
{
    struct receiver *receiver = context;
    for (int i = 0; i < REPORTS_PER_TURN; i++) {
        void *bytes;
        struct error error;
        int length = nn_recv(receiver->socket, &bytes, NN_MSG, NN_DONTWAIT);
        if (length < 0)
            return;
        if (!take_message(receiver, bytes, (size_t)length, &error))
            complain(receiver, error.text);
        nn_freemsg(bytes);
    }
}

struct receiver *receiver_open(struct event_base *base, const struct settings *settings,
                               struct fleet *fleet, struct store *store, struct error *error)
{
    struct receiver *receiver = xcalloc(1, sizeof *receiver);
    int socket = nn_socket(AF_SP, NN_SUB);
    int fd = -1;
    *receiver = (struct receiver){
        .keys = &settings->keys, .fleet = fleet, .store = store, .socket = socket};
    /* Subscribed to everything, so that a report of an unknown version is counted. */
    nn_setsockopt(socket, NN_SUB, NN_SUB_SUBSCRIBE, "", 0);
    nn_setsockopt(socket, NN_SOL_SOCKET, NN_RCVMAXSIZE, &(int){MOST_MESSAGE_BYTES}, sizeof(int));
    nn_getsockopt(socket, NN_SOL_SOCKET, NN_RCVFD, &fd, &(size_t){sizeof fd});
    if (!sockets_bind(socket, &settings->binds, REPORT_PORT, error)) {
        receiver_close(receiver);
        return NULL;
    }
    receiver->readable = loop_watch_fd(base, fd, on_readable, receiver);
    return receiver;
}

int64_t receiver_connections(const struct receiver *receiver)
{
    return (int64_t)nn_get_statistic(receiver->socket, NN_STAT_CURRENT_CONNECTIONS);
}

void receiver_close(struct receiver *receiver)
{
    if (!receiver)
        return;
    loop_unwatch(&receiver->readable);
    if (receiver->socket >= 0)
        nn_close(receiver->socket);
    buf_free(&receiver->message);
    free(receiver->complaint);
    free(receiver);
}
