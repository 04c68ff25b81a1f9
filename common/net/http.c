#include "common/net/http.h"

#include "common/base/text.h"
#include "common/json/read.h"
#include "common/net/request.h"
#include "common/net/token.h"

#include <event2/buffer.h>
#include <inttypes.h>
#include <stdio.h>

enum {
    /* A request that waits for a stalled disk stays in memory after its client has gone. */
    MOST_ABANDONED_BYTES = 8 << 20,
    REQUEST_OVERHEAD_BYTES = 2048,
};

struct http_server {
    struct event_base *base;
    const struct route *routes;
    size_t *abandoned_bytes; /* by route, so that a flood of imports cannot shut out a pause */
    void *context;
    struct listener *local, *tcp;
    char *token;
};

static void add_header(struct http_request *request, const char *name, const char *value)
{
    evhttp_add_header(evhttp_request_get_output_headers(request->raw), name, value);
}

static const char *header(const struct http_request *request, const char *name)
{
    return evhttp_find_header(evhttp_request_get_input_headers(request->raw), name);
}

void http_reply(struct http_request *request, int status, struct json *body)
{
    struct buf text = {0};
    json_write(&text, body, false);
    buf_add_char(&text, '\n');
    http_reply_bytes(request, status, "application/json", text.data, text.length);
    buf_free(&text);
    json_free(body);
}

void request_add_headers(struct http_request *request, const char *content_type, int64_t length)
{
    /* evhttp gives an HTTP/1.0 client none, and it could then not tell that a reply was cut. */
    char digits[24];
    snprintf(digits, sizeof digits, "%" PRId64, length);
    if (length >= 0)
        add_header(request, "Content-Length", digits);
    add_header(request, "Content-Type", content_type);
    add_header(request, "X-Content-Type-Options", "nosniff");
    add_header(request, "Cache-Control", "no-store");
    /* Names and messages come from tasks. */
    add_header(request, "Content-Security-Policy",
               "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
               "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
               "require-trusted-types-for 'script'; trusted-types 'none'");
}

void request_free(struct http_request *request)
{
    if (!request->raw && request->abandoned_bytes)
        *request->abandoned_bytes -= request->bytes;
    json_free(request->body);
    evhttp_clear_headers(&request->parameters);
    free(request->path);
    free(request->peer);
    free(request);
}

static void on_abandoned(void *context)
{
    struct http_request *request = context;
    request->raw = NULL;
    request->connection = NULL;
    if (request->abandoned_bytes)
        *request->abandoned_bytes += request->bytes;
    if (request->on_abandoned)
        request->on_abandoned(request->context);
}

void http_reply_bytes(struct http_request *request, int status, const char *content_type,
                      const void *bytes, size_t length)
{
    if (request->raw) {
        request_add_headers(request, content_type, (int64_t)length);
        if (evhttp_request_get_command(request->raw) != EVHTTP_REQ_HEAD)
            evbuffer_add(evhttp_request_get_output_buffer(request->raw), bytes, length);
        connection_release(request->connection);
        evhttp_send_reply(request->raw, status, NULL, NULL);
        connection_stop_reading(request->connection);
    }
    request_free(request);
}

void http_fail(struct http_request *request, int status, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    char *message = xvformat(format, arguments);
    va_end(arguments);
    struct json *body = json_new_object();
    json_add_string(body, "error", message);
    free(message);
    http_reply(request, status, body);
}

const char *http_parameter(const struct http_request *request, const char *name)
{
    return evhttp_find_header(&request->parameters, name);
}

void http_parameters(const struct http_request *request, const char *name, struct strings *values)
{
    for (const struct evkeyval *pair = request->parameters.tqh_first; pair;
         pair = pair->next.tqe_next)
        if (strcmp(pair->key, name) == 0)
            strings_add(values, pair->value);
}

const char *http_path(const struct http_request *request)
{
    return request->path;
}

const char *http_peer(const struct http_request *request)
{
    return request->peer;
}

bool http_choice(struct http_request *request, const char *name, const char *const *words,
                 unsigned *result)
{
    const char *text = http_parameter(request, name);
    struct json *value = text ? json_add_string(NULL, name, text) : NULL;
    struct problems problems = {0};
    bool ok = !text || read_choice(&problems, value, words, result);
    if (!ok)
        http_fail(request, HTTP_BADREQUEST, "%s: %s", name, problems.list.items[0].cause);
    problems_free(&problems);
    json_free(value);
    return ok;
}

bool http_integer(struct http_request *request, const char *name, int64_t least, int64_t most,
                  int64_t *result)
{
    const char *text = http_parameter(request, name);
    if (!text || (text_to_integer(text, result) && *result >= least && *result <= most))
        return true;
    http_fail(request, HTTP_BADREQUEST, "\"%s\" must be an integer from %" PRId64 " to %" PRId64,
              name, least, most);
    return false;
}

bool http_page(struct http_request *request, struct page *page)
{
    *page = (struct page){.limit = 100};
    return http_integer(request, "offset", 0, INT32_MAX, &page->offset) &&
           http_integer(request, "limit", 0, 10000, &page->limit);
}

bool page_takes_next(struct page *page)
{
    int64_t position = page->total++;
    return position >= page->offset && position < page->offset + page->limit;
}

const struct json *http_body(struct http_request *request, struct error *error)
{
    if (!request->body) {
        struct evbuffer *input = evhttp_request_get_input_buffer(request->raw);
        size_t length = evbuffer_get_length(input);
        request->body = length ? json_parse((const char *)evbuffer_pullup(input, -1), length,
                                            "request body", error)
                               : json_new_object();
    }
    if (request->body && request->body->type != JSON_OBJECT) {
        error_set(error, "the request body must be a JSON object");
        return NULL;
    }
    return request->body;
}

const struct json *http_body_or_fail(struct http_request *request)
{
    struct error error;
    const struct json *body = http_body(request, &error);
    if (!body)
        http_fail(request, HTTP_BADREQUEST, "%s", error.text);
    return body;
}

bool http_is_trusted(const struct http_request *request)
{
    return request->trusted;
}

static void ask_for_token(struct http_request *request)
{
    add_header(request, "WWW-Authenticate", "Bearer");
    http_fail(request, HTTP_UNAUTHORIZED,
              "the token is missing or wrong; send \"Authorization: Bearer TOKEN\", or give "
              "bistroctl --token-file");
}

static void take_route(const struct http_server *server, const struct route *route,
                       struct http_request *request)
{
    request->abandoned_bytes = &server->abandoned_bytes[route - server->routes];
    if (*request->abandoned_bytes < MOST_ABANDONED_BYTES)
        route->handle(server->context, request);
    else
        http_fail(request, HTTP_SERVUNAVAIL,
                  "too many earlier requests like this one are still waiting for the disk");
}

static void route_request(const struct http_server *server, struct http_request *request,
                          const char *path)
{
    enum evhttp_cmd_type method = evhttp_request_get_command(request->raw);
    method = method == EVHTTP_REQ_HEAD ? EVHTTP_REQ_GET : method;
    bool admitted = !server->token || request->trusted;
    const struct route *same_path = NULL;
    for (const struct route *route = server->routes; route->path; route++) {
        bool exact = strcmp(route->path, path) == 0;
        bool wild = strcmp(route->path, "*") == 0 && !text_starts_with(path, "/v1/") && !same_path;
        if ((exact || wild) && route->method == method &&
            (admitted || (wild && method == EVHTTP_REQ_GET))) {
            take_route(server, route, request);
            return;
        }
        same_path = exact ? route : same_path;
    }
    if (!admitted) {
        ask_for_token(request);
    } else if (same_path) {
        const char *allowed = same_path->method == EVHTTP_REQ_GET ? "GET" : "POST";
        add_header(request, "Allow", allowed);
        http_fail(request, HTTP_BADMETHOD, "%s takes %s", path, allowed);
    } else {
        http_fail(request, HTTP_NOTFOUND, "there is no route %.200s here; try /v1/jobs", path);
    }
}

/* A browser sends Origin with every request by which a page could change anything. */
static bool is_from_another_site(const struct http_request *request)
{
    const char *origin = header(request, "Origin");
    const char *host = header(request, "Host");
    const char *after_scheme = origin ? strstr(origin, "://") : NULL;
    return origin && (!after_scheme || !host || strcasecmp(after_scheme + 3, host) != 0);
}

/* A page can point its own name at 127.0.0.1, but it cannot change the Host header. */
static bool is_addressed_to_loopback(const struct http_request *request)
{
    const char *host = header(request, "Host");
    struct address address;
    struct error error;
    return !host ||
           (address_parse(host, HTTP_PORT, &address, &error) && address_is_local(&address));
}

static bool carries_token(const struct http_request *request, const char *token)
{
    const char *value = header(request, "Authorization");
    return token && value && strncasecmp(value, "Bearer ", 7) == 0 &&
           token_matches(token, value + 7);
}

static void serve(const struct http_server *server, struct connection *connection,
                  struct evhttp_request *raw, bool is_local)
{
    const struct evhttp_uri *uri = evhttp_request_get_evhttp_uri(raw);
    const char *query = evhttp_uri_get_query(uri);
    const char *path = evhttp_uri_get_path(uri);
    path = path && *path ? path : "/";
    char *address = NULL;
    uint16_t port;
    evhttp_connection_get_peer(evhttp_request_get_connection(raw), &address, &port);
    struct http_request *request = xcalloc(1, sizeof *request);
    *request = (struct http_request){
        .base = server->base,
        .raw = raw,
        .connection = connection,
        .path = xstrdup(path),
        .peer = xstrdup(is_local ? "the local socket" : address),
        .bytes = REQUEST_OVERHEAD_BYTES + strlen(evhttp_request_get_uri(raw)) +
                 evbuffer_get_length(evhttp_request_get_input_buffer(raw))};
    request->trusted = is_local || carries_token(request, server->token);
    connection_hold(connection, on_abandoned, request);

    if (evhttp_parse_query_str(query ? query : "", &request->parameters) != 0) {
        http_fail(request, HTTP_BADREQUEST, "the query must be NAME=VALUE pairs");
    } else if (is_from_another_site(request)) {
        http_fail(request, HTTP_FORBIDDEN,
                  "requests from other web sites are refused (Origin header)");
    } else if (!is_local && !server->token && !is_addressed_to_loopback(request)) {
        http_fail(request, HTTP_FORBIDDEN,
                  "without a token, the Host header must name a loopback address");
    } else if (strcmp(path, "/healthz") == 0) {
        struct json *body = json_new_object();
        json_add_bool(body, "ok", true);
        http_reply(request, HTTP_OK, body);
    } else {
        route_request(server, request, path);
    }
}

static void serve_local(struct connection *connection, struct evhttp_request *raw, void *server)
{
    serve(server, connection, raw, true);
}

static void serve_tcp(struct connection *connection, struct evhttp_request *raw, void *server)
{
    serve(server, connection, raw, false);
}

struct http_server *http_new(struct event_base *base, const struct route *routes, void *context)
{
    struct http_server *server = xcalloc(1, sizeof *server);
    size_t count = 0;
    while (routes[count].path)
        count++;
    *server =
        (struct http_server){base, routes, xcalloc(count, sizeof(size_t)), .context = context};
    return server;
}

bool http_listen_on_path(struct http_server *server, const char *path, struct error *error)
{
    server->local = listener_on_path(server->base, path, serve_local, server, error);
    return server->local != NULL;
}

static bool parse_tcp(const char *host_and_port, const char *token_file, struct address *address,
                      struct error *error)
{
    if (!address_parse(host_and_port, HTTP_PORT, address, error))
        return false;
    return token_file || address_is_local(address) ||
           FAIL(error, "listening on %s, beyond loopback, requires --token-file", host_and_port);
}

bool http_check_tcp(const char *host_and_port, const char *token_file, struct error *error)
{
    struct address address;
    return parse_tcp(host_and_port, token_file, &address, error);
}

bool http_listen_on_tcp(struct http_server *server, const char *host_and_port,
                        const char *token_file, struct error *error)
{
    struct address address;
    if (!parse_tcp(host_and_port, token_file, &address, error))
        return false;
    server->token = token_file ? token_load(token_file, error) : NULL;
    if (token_file && !server->token)
        return false;
    server->tcp = listener_on_tcp(server->base, &address, serve_tcp, server, error);
    return server->tcp != NULL;
}

void http_free(struct http_server *server)
{
    if (!server)
        return;
    listener_free(server->local);
    listener_free(server->tcp);
    free(server->abandoned_bytes);
    free(server->token);
    free(server);
}
