/* The connections of one evhttp server: when each ends, and which one makes room for a newcomer. */
#pragma once

#include "common/os/loop.h"

#include <event2/http.h>

#define HTTP_MAX_BODY_BYTES (1 << 20)
#define HTTP_MAX_HEADER_BYTES 16384
/* Past this, each new connection ends another, so that no client can lock the others out. */
#define HTTP_MAX_CONNECTIONS 64
#define HTTP_IDLE_SEC 30

struct connections;
struct connection;

/* Follows each connection that the server accepts from now on. */
struct connections *connections_new(struct event_base *base, struct evhttp *server);
/* Call it after evhttp_free(). */
void connections_free(struct connections *connections);

/* The connection of a request that has just come. It is busy until its reply has been written. */
struct connection *connection_of(struct connections *connections, struct evhttp_request *request);
/* on_end is called if the connection ends. Its request, and the connection, are gone by then. */
void connection_hold(struct connection *connection, loop_callback *on_end, void *context);
/* Call it before the request is answered in full, which gives the request back to evhttp. */
void connection_release(struct connection *connection);
/* Call it after giving evhttp something to write. evhttp would read on meanwhile, and take a client
 * that has only finished sending, or that has said nothing for HTTP_IDLE_SEC, to have gone. */
void connection_stop_reading(struct connection *connection);
/* Ends it at once, and drops what it has yet to write. */
void connection_close(struct connection *connection);
