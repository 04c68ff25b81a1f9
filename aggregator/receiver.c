#include "aggregator/receiver.h"

#include "common/address.h"
#include "common/clock.h"

#include <nanomsg/nn.h>
#include <nanomsg/pubsub.h>

/* Keeps the API responsive under a flood. */
enum { REPORTS_PER_TURN = 64 };

static bool take_report(struct receiver *receiver, struct report *report, struct error *error)
{
    enum intake intake = fleet_take(receiver->fleet, report, clock_now_ms());
    if (intake == INTAKE_NEW) {
        receiver->accepted++;
        store_changed(receiver->store);
        return true;
    }
    if (intake == INTAKE_REPEATED)
        receiver->repeated++;
    else if (intake == INTAKE_RETIRED_RUN)
        error_set(error, "it is from an earlier run of \"%s\"; do two agents have that name?",
                  report->host);
    else
        error_set(error, "\"%s\" would be over the limit of %d hosts", report->host,
                  FLEET_MAX_HOSTS);
    report_free(report);
    return intake == INTAKE_REPEATED;
}

static void take_message(struct receiver *receiver, const void *bytes, size_t length)
{
    struct buf message = {0};
    struct error error;
    buf_add(&message, bytes, length);
    struct report *report = seal_open(receiver->keys, &message, &error)
                                ? report_decode(message.data, message.length, &error)
                                : NULL;
    buf_free(&message);
    if (report && take_report(receiver, report, &error))
        return;
    receiver->dropped++;
    if (log_allowed(&receiver->complaints))
        log_warning("dropped a report: %s", error.text);
}

static void on_readable(int fd, short what, void *context)
{
    struct receiver *receiver = context;
    for (int i = 0; i < REPORTS_PER_TURN; i++) {
        void *bytes;
        int length = nn_recv(receiver->socket, &bytes, NN_MSG, NN_DONTWAIT);
        if (length < 0)
            return;
        take_message(receiver, bytes, (size_t)length);
        nn_freemsg(bytes);
    }
}

/* nanomsg cannot bind to a name, nor to IPv6 unless told to. */
static bool bind_to(int socket, const char *url, struct error *error)
{
    struct address address;
    struct strings urls = {0};
    bool ok = address_parse_url(url, &address, error) && address_resolve(&address, &urls, error);
    if (ok) {
        nn_setsockopt(socket, NN_SOL_SOCKET, NN_IPV4ONLY, &(int){!strchr(urls.items[0], '[')},
                      sizeof(int));
        ok = nn_bind(socket, urls.items[0]) >= 0 ||
             FAIL(error, "cannot bind to %s: %s", url, nn_strerror(nn_errno()));
    }
    strings_free(&urls);
    return ok;
}

struct receiver *receiver_open(struct event_base *base, const struct settings *settings,
                               struct fleet *fleet, struct store *store, struct error *error)
{
    struct receiver *receiver = xcalloc(1, sizeof *receiver);
    *receiver = (struct receiver){.keys = &settings->keys,
                                  .fleet = fleet,
                                  .store = store,
                                  .socket = nn_socket(AF_SP, NN_SUB)};
    int fd;
    /* Subscribed to everything, so that a report of an unknown version is counted. */
    bool ok = (receiver->socket >= 0 &&
               nn_setsockopt(receiver->socket, NN_SUB, NN_SUB_SUBSCRIBE, "", 0) == 0 &&
               nn_setsockopt(receiver->socket, NN_SOL_SOCKET, NN_RCVMAXSIZE,
                             &(int){REPORT_MAX_BYTES}, sizeof(int)) == 0 &&
               nn_getsockopt(receiver->socket, NN_SOL_SOCKET, NN_RCVFD, &fd,
                             &(size_t){sizeof fd}) == 0) ||
              FAIL(error, "cannot create a nanomsg socket: %s", nn_strerror(nn_errno()));
    for (size_t i = 0; ok && i < settings->binds.count; i++)
        ok = bind_to(receiver->socket, settings->binds.items[i], error);
    if (!ok) {
        receiver_close(receiver);
        return NULL;
    }
    receiver->readable = loop_watch_fd(base, fd, on_readable, receiver);
    return receiver;
}

void receiver_close(struct receiver *receiver)
{
    if (!receiver)
        return;
    loop_unwatch(&receiver->readable);
    if (receiver->socket >= 0)
        nn_close(receiver->socket);
    free(receiver);
}
