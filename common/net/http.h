/* A JSON API: a table of routes behind the checks on who may call them. */
#pragma once

#include "common/json/json.h"
#include "common/net/listener.h"

enum { HTTP_UNAUTHORIZED = 401, HTTP_FORBIDDEN = 403, HTTP_CONFLICT = 409 };

/* Lives until it is answered, which must happen once, and before the server is freed. */
struct http_request;

struct route {
    enum evhttp_cmd_type method;
    /* NULL ends a table. "*" is any other path outside /v1/; to GET that needs no token, so that a
     * page can load and ask for one. */
    const char *path;
    void (*handle)(void *context, struct http_request *request);
};

struct http_server;

/* Every server also answers GET /healthz. */
struct http_server *http_new(struct event_base *base, const struct route *routes, void *context);
bool http_listen_on_path(struct http_server *server, const char *path, struct error *error);
/* With a token file, which may be NULL, every request over TCP must carry the token. */
bool http_listen_on_tcp(struct http_server *server, const char *host_and_port,
                        const char *token_file, struct error *error);
/* Whether those settings are acceptable: beyond loopback there must be a token. */
bool http_check_tcp(const char *host_and_port, const char *token_file, struct error *error);
void http_free(struct http_server *server);

const char *http_path(const struct http_request *request);
/* The client's address, or "the local socket". */
const char *http_peer(const struct http_request *request);
/* A query parameter, or NULL. */
const char *http_parameter(const struct http_request *request, const char *name);
/* Appends each value of one that may be repeated. */
void http_parameters(const struct http_request *request, const char *name, struct strings *values);
/* Reads an optional integer parameter. If it is bad, answers the request and returns false. */
bool http_integer(struct http_request *request, const char *name, int64_t least, int64_t most,
                  int64_t *result);
/* Likewise, one of a NULL-terminated list of words, stored as its index. */
bool http_choice(struct http_request *request, const char *name, const char *const *words,
                 unsigned *result);

/* The `offset` and `limit` parameters of a list. */
struct page {
    int64_t offset, limit;
    int64_t total; /* of the items offered so far */
};

/* As http_integer. */
bool http_page(struct http_request *request, struct page *page);
/* Counts the list's next item, and returns whether it is on the page. */
bool page_takes_next(struct page *page);

/* The body, which must be a JSON object; an empty body counts as {}. The request owns it. */
const struct json *http_body(struct http_request *request, struct error *error);
/* The same, but if the body is bad this answers the request. */
const struct json *http_body_or_fail(struct http_request *request);
/* Whether it came over the Unix socket or with the token. */
bool http_is_trusted(const struct http_request *request);

void http_reply_bytes(struct http_request *request, int status, const char *content_type,
                      const void *bytes, size_t length);
/* Takes over body. */
void http_reply(struct http_request *request, int status, struct json *body);
/* Answers with {"error": ...}. */
PRINTF_LIKE(3) void http_fail(struct http_request *request, int status, const char *format, ...);
