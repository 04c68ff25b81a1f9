/* A request from the inside, for http.c and stream.c. */
#pragma once

#include "common/net/http.h"

#include <event2/keyvalq_struct.h>

struct http_request {
    struct event_base *base;
    struct evhttp_request *raw;    /* NULL once the client has gone */
    struct connection *connection; /* likewise */
    struct evkeyvalq parameters;
    struct json *body;
    char *path, *peer;
    bool trusted;
    size_t bytes;                /* roughly what it costs to keep */
    size_t *abandoned_bytes;     /* its route's, to which it adds if its client goes; or NULL */
    loop_callback *on_abandoned; /* may be NULL */
    void *context;
};

/* Adds the headers that every reply has. A length below 0 is unknown. */
void request_add_headers(struct http_request *request, const char *content_type, int64_t length);
/* For one that has been answered, or whose client has gone. */
void request_free(struct http_request *request);
