/* An evhttp server on one socket, with every bound that libevent leaves open. */
#pragma once

#include "common/net/address.h"
#include "common/os/loop.h"

#include <event2/http.h>

#define HTTP_MAX_BODY_BYTES (1 << 20)
#define HTTP_MAX_HEADER_BYTES 16384
/* Past this, each new connection ends the oldest, so idle clients cannot lock others out. */
#define HTTP_MAX_CONNECTIONS 64
#define HTTP_IDLE_SEC 30

struct listener;
typedef void listener_callback(struct evhttp_request *request, void *context);

/* Replaces whatever is at path with a socket of mode 0660. */
struct listener *listener_on_path(struct event_base *base, const char *path,
                                  listener_callback *callback, void *context, struct error *error);
struct listener *listener_on_tcp(struct event_base *base, const struct address *address,
                                 listener_callback *callback, void *context, struct error *error);
void listener_free(struct listener *listener);
