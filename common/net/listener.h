/* An evhttp server on one socket. */
#pragma once

#include "common/net/address.h"
#include "common/net/connection.h"

struct listener;
typedef void listener_callback(struct connection *connection, struct evhttp_request *request,
                               void *context);

/* Replaces whatever is at path with a socket of mode 0660. */
struct listener *listener_on_path(struct event_base *base, const char *path,
                                  listener_callback *callback, void *context, struct error *error);
struct listener *listener_on_tcp(struct event_base *base, const struct address *address,
                                 listener_callback *callback, void *context, struct error *error);
void listener_free(struct listener *listener);
