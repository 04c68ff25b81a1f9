#include "common/listener.h"

#include "common/file.h"

#include <errno.h>
#include <event2/bufferevent.h>
#include <event2/listener.h>
#include <netdb.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

struct listener {
    struct evhttp *http;
    char *path;
    struct timer *sweeper;
    ARRAY(struct bufferevent *) connections; /* oldest first; we hold a reference to each */
};

static void drop_connection(struct listener *listener, size_t index)
{
    struct bufferevent **items = listener->connections.items;
    bufferevent_decref(items[index]);
    memmove(items + index, items + index + 1,
            (--listener->connections.count - index) * sizeof(void *));
}

/* libevent 2.1 does not say when a connection ends, but it clears the callbacks then. */
static void sweep(void *context)
{
    struct listener *listener = context;
    for (size_t i = listener->connections.count; i-- > 0;) {
        bufferevent_event_cb on_event;
        bufferevent_getcb(listener->connections.items[i], NULL, NULL, &on_event, NULL);
        if (!on_event)
            drop_connection(listener, i);
    }
    if (listener->connections.count)
        timer_within(listener->sweeper, 1000);
}

static struct bufferevent *on_connection(struct event_base *base, void *context)
{
    struct listener *listener = context;
    sweep(listener);
    if (listener->connections.count == HTTP_MAX_CONNECTIONS) {
        shutdown(bufferevent_getfd(listener->connections.items[0]), SHUT_RDWR);
        drop_connection(listener, 0);
    }
    struct bufferevent *connection = must(bufferevent_socket_new(base, -1, 0));
    /* A client that keeps sending while it ignores our reply must not grow the buffer. */
    bufferevent_setwatermark(connection, EV_READ, 0, HTTP_MAX_BODY_BYTES + HTTP_MAX_HEADER_BYTES);
    bufferevent_incref(connection);
    ARRAY_PUSH(listener->connections, connection);
    timer_within(listener->sweeper, 1000);
    return connection;
}

static void resume_accepting(int fd, short what, void *acceptor)
{
    evconnlistener_enable(acceptor);
}

/* Out of descriptors, the socket stays readable and the loop would spin. */
static void on_accept_error(struct evconnlistener *acceptor, void *unused)
{
    evconnlistener_disable(acceptor);
    event_base_once(evconnlistener_get_base(acceptor), -1, EV_TIMEOUT, resume_accepting, acceptor,
                    &(struct timeval){0, 250000});
}

static struct listener *serve(struct event_base *base, int fd, listener_callback *callback,
                              void *context)
{
    struct listener *listener = xcalloc(1, sizeof *listener);
    listener->sweeper = timer_new(base, sweep, listener);
    listener->http = must(evhttp_new(base));
    evhttp_set_max_body_size(listener->http, HTTP_MAX_BODY_BYTES);
    evhttp_set_max_headers_size(listener->http, HTTP_MAX_HEADER_BYTES);
    evhttp_set_timeout(listener->http, HTTP_IDLE_SEC);
    evhttp_set_bevcb(listener->http, on_connection, listener);
    evhttp_set_gencb(listener->http, callback, context);
    struct evconnlistener *acceptor = must(
        evconnlistener_new(base, NULL, NULL, LEV_OPT_CLOSE_ON_FREE | LEV_OPT_CLOSE_ON_EXEC, 0, fd));
    evconnlistener_set_error_cb(acceptor, on_accept_error);
    must(evhttp_bind_listener(listener->http, acceptor));
    return listener;
}

/* libevent accepts all that is queued in one go, so the queue bounds a burst of descriptors. */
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
        error_set(error, "cannot listen on %s:%s: %s", host, port, strerror(errno));
        fd_close(&fd);
    }
    freeaddrinfo(found);
    return fd < 0 ? NULL : serve(base, fd, callback, context);
}

void listener_free(struct listener *listener)
{
    if (!listener)
        return;
    evhttp_free(listener->http);
    while (listener->connections.count)
        drop_connection(listener, listener->connections.count - 1);
    ARRAY_FREE(listener->connections);
    timer_free(listener->sweeper);
    if (listener->path)
        unlink(listener->path);
    free(listener->path);
    free(listener);
}
