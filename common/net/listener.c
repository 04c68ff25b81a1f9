#include "common/net/listener.h"

#include "common/os/file.h"

#include <errno.h>
#include <event2/bufferevent.h>
#include <event2/listener.h>
#include <netdb.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

/* libevent 2.1 does not say when a connection ends, and closes its descriptor itself. A bufferevent
 * that we still held then would keep that number's events from whatever is opened next. So we hold
 * one only until it has been given its socket, and from then on know the connection by its inode.
 */
struct connection {
    int fd;
    ino_t inode;
};

struct listener {
    struct evhttp *http;
    char *path;
    struct bufferevent *newest; /* held until the end of this turn of the loop, or NULL */
    struct event *accepted;
    ARRAY(struct connection) connections; /* oldest first; some may have ended */
};

static ino_t inode_of(int fd)
{
    struct stat status;
    return fstat(fd, &status) == 0 && S_ISSOCK(status.st_mode) ? status.st_ino : 0;
}

static void note_newest(int unused, short what, void *context)
{
    struct listener *listener = context;
    if (!listener->newest)
        return;
    int fd = bufferevent_getfd(listener->newest);
    if (inode_of(fd))
        ARRAY_PUSH(listener->connections, (struct connection){fd, inode_of(fd)});
    bufferevent_decref(listener->newest);
    listener->newest = NULL;
}

static void make_room(struct listener *listener)
{
    struct connection *items = listener->connections.items;
    size_t kept = 0;
    if (listener->connections.count < HTTP_MAX_CONNECTIONS)
        return;
    for (size_t i = 0; i < listener->connections.count; i++)
        if (inode_of(items[i].fd) == items[i].inode)
            items[kept++] = items[i];
    if (kept == HTTP_MAX_CONNECTIONS) {
        shutdown(items[0].fd, SHUT_RDWR);
        memmove(items, items + 1, --kept * sizeof *items);
    }
    listener->connections.count = kept;
}

static struct bufferevent *on_connection(struct event_base *base, void *context)
{
    struct listener *listener = context;
    note_newest(-1, 0, listener);
    make_room(listener);
    struct bufferevent *connection = must(bufferevent_socket_new(base, -1, 0));
    /* A client that keeps sending while it ignores our reply must not grow the buffer. */
    bufferevent_setwatermark(connection, EV_READ, 0, HTTP_MAX_BODY_BYTES + HTTP_MAX_HEADER_BYTES);
    bufferevent_incref(connection);
    listener->newest = connection;
    event_active(listener->accepted, 0, 0);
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
    listener->accepted = must(event_new(base, -1, 0, note_newest, listener));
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
    note_newest(-1, 0, listener);
    evhttp_free(listener->http);
    ARRAY_FREE(listener->connections);
    event_free(listener->accepted);
    if (listener->path)
        unlink(listener->path);
    free(listener->path);
    free(listener);
}
