#include "common/net/connection.h"

#include <event2/buffer.h>
#include <event2/bufferevent.h>
#include <sys/queue.h>
#include <sys/socket.h>

/* The newest connections may look idle only because their requests are still on the way. */
enum { NEWEST_SPARED = 8 };

struct connection {
    struct connections *owner;
    struct evhttp_connection *raw;
    uint64_t number;
    bool is_busy;
    struct evhttp_request *request; /* while it is held */
    loop_callback *on_end;
    void *context;
    TAILQ_ENTRY(connection) link;
};

struct connections {
    TAILQ_HEAD(, connection) list; /* the longest without a byte read or written first */
    size_t count;
    uint64_t accepted;
    struct bufferevent *arriving; /* held until evhttp has set it up, or NULL */
    struct event *arrived;
};

static struct bufferevent *buffers_of(const struct connection *connection)
{
    return evhttp_connection_get_bufferevent(connection->raw);
}

static void note_progress(struct connection *connection)
{
    TAILQ_REMOVE(&connection->owner->list, connection, link);
    TAILQ_INSERT_TAIL(&connection->owner->list, connection, link);
}

static void on_input(struct evbuffer *input, const struct evbuffer_cb_info *change, void *context)
{
    struct connection *connection = context;
    if (!change->n_added)
        return;
    connection->is_busy = true;
    note_progress(connection);
    /* A watermark would not do: libevent 2.1 spins while a buffer is full and nothing takes from
     * it.
     */
    if (evbuffer_get_length(input) > HTTP_MAX_BODY_BYTES + HTTP_MAX_HEADER_BYTES)
        shutdown(bufferevent_getfd(buffers_of(connection)), SHUT_RDWR);
}

static void on_output(struct evbuffer *output, const struct evbuffer_cb_info *change, void *context)
{
    if (change->n_deleted)
        note_progress(context);
}

static void on_closing(struct evhttp_connection *raw, void *context)
{
    struct connection *connection = context;
    evbuffer_remove_cb(bufferevent_get_input(buffers_of(connection)), on_input, connection);
    evbuffer_remove_cb(bufferevent_get_output(buffers_of(connection)), on_output, connection);
    TAILQ_REMOVE(&connection->owner->list, connection, link);
    connection->owner->count--;
    /* After a network error evhttp leaves an unanswered request to us; otherwise it frees it. */
    if (connection->request && !evhttp_request_get_connection(connection->request))
        evhttp_request_free(connection->request);
    if (connection->on_end)
        connection->on_end(connection->context);
    free(connection);
}

/* libevent 2.1 shows a new connection only as the argument of its bufferevent's callbacks. The
 * bufferevent must not be held any longer: evhttp closes the descriptor itself, and its events
 * would then hide those of whatever next gets that number. */
static void follow_arrival(int unused, short what, void *context)
{
    struct connections *connections = context;
    struct bufferevent *buffers = connections->arriving;
    void *raw = NULL;
    if (!buffers)
        return;
    bufferevent_getcb(buffers, NULL, NULL, NULL, &raw);
    if (raw) {
        struct connection *connection = xcalloc(1, sizeof *connection);
        *connection = (struct connection){connections, raw, .number = ++connections->accepted};
        TAILQ_INSERT_TAIL(&connections->list, connection, link);
        connections->count++;
        evhttp_connection_set_closecb(raw, on_closing, connection);
        must(evbuffer_add_cb(bufferevent_get_input(buffers), on_input, connection));
        must(evbuffer_add_cb(bufferevent_get_output(buffers), on_output, connection));
    }
    connections->arriving = NULL;
    bufferevent_decref(buffers);
}

/* The one that has been idle longest; or, if all are busy, the one that has been stalled longest.
 */
static struct connection *least_missed(const struct connections *connections)
{
    struct connection *stalled = NULL;
    struct connection *connection;
    TAILQ_FOREACH (connection, &connections->list, link) {
        if (connections->accepted - connection->number < NEWEST_SPARED)
            continue;
        if (!connection->is_busy)
            return connection;
        stalled = stalled ? stalled : connection;
    }
    return stalled;
}

static struct bufferevent *on_accept(struct event_base *base, void *context)
{
    struct connections *connections = context;
    follow_arrival(-1, 0, connections);
    if (connections->count >= HTTP_MAX_CONNECTIONS)
        connection_close(least_missed(connections));
    connections->arriving = must(bufferevent_socket_new(base, -1, 0));
    bufferevent_incref(connections->arriving);
    /* This runs before the loop next waits for input, and so before the first request is read. */
    event_active(connections->arrived, 0, 0);
    return connections->arriving;
}

struct connections *connections_new(struct event_base *base, struct evhttp *server)
{
    struct connections *connections = xcalloc(1, sizeof *connections);
    TAILQ_INIT(&connections->list);
    connections->arrived = must(event_new(base, -1, 0, follow_arrival, connections));
    evhttp_set_max_body_size(server, HTTP_MAX_BODY_BYTES);
    evhttp_set_max_headers_size(server, HTTP_MAX_HEADER_BYTES);
    evhttp_set_timeout(server, HTTP_IDLE_SEC);
    evhttp_set_bevcb(server, on_accept, connections);
    return connections;
}

void connections_free(struct connections *connections)
{
    follow_arrival(-1, 0, connections);
    event_free(connections->arrived);
    free(connections);
}

static void on_written(struct evhttp_request *request, void *context)
{
    struct connection *connection = context;
    connection->is_busy = evbuffer_get_length(bufferevent_get_input(buffers_of(connection))) > 0;
}

struct connection *connection_of(struct connections *connections, struct evhttp_request *request)
{
    struct connection *connection = TAILQ_FIRST(&connections->list);
    while (connection->raw != evhttp_request_get_connection(request))
        connection = TAILQ_NEXT(connection, link);
    connection->request = request;
    evhttp_request_set_on_complete_cb(request, on_written, connection);
    return connection;
}

void connection_hold(struct connection *connection, loop_callback *on_end, void *context)
{
    connection->on_end = on_end;
    connection->context = context;
}

void connection_release(struct connection *connection)
{
    connection->request = NULL;
    connection_hold(connection, NULL, NULL);
}

void connection_stop_reading(struct connection *connection)
{
    bufferevent_disable(buffers_of(connection), EV_READ);
}

void connection_close(struct connection *connection)
{
    evhttp_connection_free(connection->raw);
}
