/* A JSON API: a table of routes behind the checks on who may call them. */
#pragma once

#include "common/json.h"
#include "common/listener.h"

enum { HTTP_UNAUTHORIZED = 401, HTTP_FORBIDDEN = 403, HTTP_CONFLICT = 409 };

/* Lives until it is answered, which must happen once, and before the server is freed. */
struct http_request;

struct route {
    enum evhttp_cmd_type method;
    const char *path; /* NULL ends a table; "*" is any path outside /v1/ */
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

/* A query parameter, or NULL. */
const char *http_parameter(const struct http_request *request, const char *name);
/* Reads an optional integer parameter. If it is bad, answers the request and returns false. */
bool http_integer(struct http_request *request, const char *name, int64_t least, int64_t most,
                  int64_t *result);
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
/* Whether it came over the Unix socket or with the token. */
bool http_is_trusted(const struct http_request *request);

/* Takes over body. */
void http_reply(struct http_request *request, int status, struct json *body);
/* Answers with {"error": ...}. */
PRINTF_LIKE(3) void http_fail(struct http_request *request, int status, const char *format, ...);
