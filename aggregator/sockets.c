#include "aggregator/sockets.h"

#include "common/net/address.h"

#include <nanomsg/nn.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/socket.h>

enum { EARLY_DESCRIPTORS = 1024, BACKLOG = 4096 };

static void set_option(int fd, int level, int name, int value)
{
    setsockopt(fd, level, name, &value, sizeof value);
}

/* nanomsg has no option for either of these, and does not give out its descriptors. Its backlog of
 * 100 turns a fleet away after a restart, and without keepalives it would keep the connection of
 * every host that has vanished. Accepted sockets inherit the keepalives. */
static void tune_listeners(void)
{
    for (int fd = 0; fd < EARLY_DESCRIPTORS; fd++) {
        int listening = 0;
        if (getsockopt(fd, SOL_SOCKET, SO_ACCEPTCONN, &listening, &(socklen_t){sizeof listening}) !=
                0 ||
            !listening)
            continue;
        listen(fd, BACKLOG);
        set_option(fd, SOL_SOCKET, SO_KEEPALIVE, 1);
        set_option(fd, IPPROTO_TCP, TCP_KEEPIDLE, 60);
        set_option(fd, IPPROTO_TCP, TCP_KEEPINTVL, 10);
        set_option(fd, IPPROTO_TCP, TCP_KEEPCNT, 6);
    }
}

/* nanomsg cannot bind to a name, nor to IPv6 unless told to. */
static bool bind_to(int socket, const char *url, int default_port, struct error *error)
{
    struct address address;
    struct strings urls = {0};
    bool ok = address_parse_url(url, default_port, &address, error) &&
              address_resolve(&address, &urls, error);
    if (ok) {
        nn_setsockopt(socket, NN_SOL_SOCKET, NN_IPV4ONLY, &(int){!strchr(urls.items[0], '[')},
                      sizeof(int));
        ok = nn_bind(socket, urls.items[0]) >= 0 ||
             FAIL(error, "cannot bind to %s: %s", url, nn_strerror(nn_errno()));
    }
    strings_free(&urls);
    return ok;
}

bool sockets_bind(int socket, const struct strings *urls, int default_port, struct error *error)
{
    bool ok =
        socket >= 0 || FAIL(error, "cannot create a nanomsg socket: %s", nn_strerror(nn_errno()));
    for (size_t i = 0; ok && i < urls->count; i++)
        ok = bind_to(socket, urls->items[i], default_port, error);
    tune_listeners();
    return ok;
}
