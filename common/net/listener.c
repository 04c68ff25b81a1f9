#include "common/net/listener.h"

#include "common/os/file.h"

#include <errno.h>
#include <event2/listener.h>
#include <netdb.h>
#include <stdio.h>
#include <sys/queue.h>
#include <sys/stat.h>
#include <unistd.h>

enum { ACCEPT_AGAIN_MS = 250 };

struct listener {
    struct evhttp *http;
    struct connections *connections;
    struct evconnlistener *acceptor;
    struct timer *timer;
    char *path;
    listener_callback *callback;
    void *context;
    LIST_ENTRY(listener) link;
};

/* evhttp takes the acceptor's argument for itself, so an error finds its listener here. */
static LIST_HEAD(, listener) listeners;

static void on_request(struct evhttp_request *request, void *context)
{
    struct listener *listener = context;
    listener->callback(connection_of(listener->connections, request), request, listener->context);
}

static void resume_accepting(void *context)
{
    evconnlistener_enable(((struct listener *)context)->acceptor);
}

/* Out of descriptors, the socket stays readable and the loop would spin. */
static void on_accept_error(struct evconnlistener *acceptor, void *http)
{
    struct listener *listener = LIST_FIRST(&listeners);
    while (listener->acceptor != acceptor)
        listener = LIST_NEXT(listener, link);
    evconnlistener_disable(acceptor);
    timer_after(listener->timer, ACCEPT_AGAIN_MS);
}

static struct listener *serve(struct event_base *base, int fd, listener_callback *callback,
                              void *context)
{
    struct listener *listener = xcalloc(1, sizeof *listener);
    *listener = (struct listener){.http = must(evhttp_new(base)),
                                  .timer = timer_new(base, resume_accepting, listener),
                                  .callback = callback,
                                  .context = context};
    LIST_INSERT_HEAD(&listeners, listener, link);
    listener->connections = connections_new(base, listener->http);
    evhttp_set_gencb(listener->http, on_request, listener);
    listener->acceptor = must(
        evconnlistener_new(base, NULL, NULL, LEV_OPT_CLOSE_ON_FREE | LEV_OPT_CLOSE_ON_EXEC, 0, fd));
    evconnlistener_set_error_cb(listener->acceptor, on_accept_error);
    must(evhttp_bind_listener(listener->http, listener->acceptor));
    return listener;
}

enum { BACKLOG = 2 * HTTP_MAX_CONNECTIONS };

struct listener *listener_on_path(struct event_base *base, const char *path,
                                  listener_callback *callback, void *context, struct error *error)
{
    struct sockaddr_un address;
    int folder;
    if (!address_of_socket(path, &address, &folder, error))
        return NULL;
    unlink(path);
    int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    /* Nobody can connect before listen(), so the mode is right in time. */
    if (fd < 0 || bind(fd, (struct sockaddr *)&address, sizeof address) != 0 ||
        chmod(path, 0660) != 0 || listen(fd, BACKLOG) != 0) {
        error_set(error, "cannot listen on %s: %s", path, strerror(errno));
        fd_close(&fd);
    }
    fd_close(&folder);
    struct listener *listener = fd < 0 ? NULL : serve(base, fd, callback, context);
    if (listener)
        listener->path = xstrdup(path);
    return listener;
}

struct listener *listener_on_tcp(struct event_base *base, const struct address *address,
                                 listener_callback *callback, void *context, struct error *error)
{
    char port[8];
    snprintf(port, sizeof port, "%d", address->port);
    const char *host = strcasecmp(address->host, "localhost") == 0 ? "127.0.0.1"
                       : strcmp(address->host, "*") == 0           ? "0.0.0.0"
                                                                   : address->host;
    struct addrinfo *found;
    int cause = getaddrinfo(host, port, &(struct addrinfo){.ai_socktype = SOCK_STREAM}, &found);
    if (cause) {
        error_set(error, "cannot listen on %s:%s: %s", host, port, gai_strerror(cause));
        return NULL;
    }
    int fd = socket(found->ai_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (fd < 0 || evutil_make_listen_socket_reuseable(fd) != 0 ||
        bind(fd, found->ai_addr, found->ai_addrlen) != 0 || listen(fd, BACKLOG) != 0) {
        error_set(error, "cannot listen on %s:%s: %s%s", host, port, strerror(errno),
                  errno == EADDRNOTAVAIL ? "; that is not an address of this host"
                  : errno == EACCES && address->port < 1024
                      ? "; only root may use a port below 1024"
                      : "");
        fd_close(&fd);
    }
    freeaddrinfo(found);
    return fd < 0 ? NULL : serve(base, fd, callback, context);
}

void listener_free(struct listener *listener)
{
    if (!listener)
        return;
    LIST_REMOVE(listener, link);
    timer_free(listener->timer);
    evhttp_free(listener->http);
    connections_free(listener->connections);
    if (listener->path)
        unlink(listener->path);
    free(listener->path);
    free(listener);
}
