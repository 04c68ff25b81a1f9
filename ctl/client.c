#include "ctl/client.h"

#include "common/base/clock.h"
#include "common/base/text.h"
#include "common/net/address.h"
#include "common/net/token.h"
#include "common/os/file.h"

#include <ctype.h>
#include <curl/curl.h>
#include <errno.h>
#include <sys/stat.h>

enum {
    SILENCE_SEC = 120, /* within one call */
    RESTART_MS = 60000,
};

struct client {
    CURL *curl;
    char *server; /* as messages name it */
    char *base_url;
    struct curl_slist *headers;
    int folder_fd;
    long status;
    bool lacks_route;
    bool has_been_answered;
    int64_t away_since_ms; /* CLOCK_NEVER unless the latest call found the daemon away */
};

/* One call. */
struct transfer {
    struct client *client;
    text_sink *take; /* or NULL, for the text to be kept */
    void *context;
    struct error *error;
    struct buf text;
    bool given_up;
};

long client_status(const struct client *client)
{
    return client->status;
}

bool client_lacks_route(const struct client *client)
{
    return client->lacks_route;
}

bool client_is_restarting(const struct client *client)
{
    return client->has_been_answered && client->away_since_ms != CLOCK_NEVER &&
           clock_now_ms() - client->away_since_ms < RESTART_MS;
}

static bool use_socket(struct client *client, struct error *error)
{
    struct stat status;
    if (stat(client->server, &status) == 0 && S_ISDIR(status.st_mode)) {
        char *inside = xformat("%s/agent.sock", client->server);
        free(client->server);
        client->server = inside;
    }
    struct sockaddr_un address;
    client->base_url = xstrdup("http://localhost");
    return address_of_socket(client->server, &address, &client->folder_fd, error) &&
           curl_easy_setopt(client->curl, CURLOPT_UNIX_SOCKET_PATH, address.sun_path) == CURLE_OK;
}

static bool use_token(struct client *client, const char *token_file, struct error *error)
{
    char *token = token_load(token_file, error);
    if (!token)
        return false;
    char *header = xformat("Authorization: Bearer %s", token);
    client->headers = curl_slist_append(client->headers, header);
    free(header);
    free(token);
    return true;
}

static size_t on_bytes(char *bytes, size_t size, size_t count, void *context)
{
    struct transfer *transfer = context;
    long status = 0;
    curl_easy_getinfo(transfer->client->curl, CURLINFO_RESPONSE_CODE, &status);
    if (transfer->take && status == 200)
        transfer->given_up =
            !transfer->take(transfer->context, bytes, size * count, transfer->error);
    else
        buf_add(&transfer->text, bytes, size * count);
    return transfer->given_up ? 0 : size * count;
}

struct client *client_new(const char *server, const char *token_file, struct error *error)
{
    struct client *client = xcalloc(1, sizeof *client);
    *client = (struct client){.curl = must(curl_easy_init()),
                              .server = xstrdup(server),
                              .folder_fd = -1,
                              .away_since_ms = CLOCK_NEVER};
    client->headers =
        curl_slist_append(curl_slist_append(NULL, "Content-Type: application/json"), "Expect:");
    bool has_scheme = strstr(server, "://") != NULL;
    bool ok = true;
    if (has_scheme && !text_starts_with(server, "http://") && !text_starts_with(server, "https://"))
        ok = FAIL(
            error,
            "the server must be a socket or an http:// URL, such as http://127.0.0.1:%d, not %s",
            HTTP_PORT, server);
    else if (has_scheme || (strchr(server, ':') && !strchr(server, '/')))
        client->base_url = xformat("%s%.*s", has_scheme ? "" : "http://",
                                   (int)strlen(server) - text_ends_with(server, "/"), server);
    else
        ok = use_socket(client, error);
    if (!ok || (token_file && !use_token(client, token_file, error))) {
        client_free(client);
        return NULL;
    }
    curl_easy_setopt(client->curl, CURLOPT_HTTPHEADER, client->headers);
    curl_easy_setopt(client->curl, CURLOPT_WRITEFUNCTION, on_bytes);
    curl_easy_setopt(client->curl, CURLOPT_CONNECTTIMEOUT, 10L);
    /* A large reply may take any time, so long as it keeps coming. */
    curl_easy_setopt(client->curl, CURLOPT_LOW_SPEED_LIMIT, 1L);
    curl_easy_setopt(client->curl, CURLOPT_LOW_SPEED_TIME, (long)SILENCE_SEC);
    /* A proxy set for the outside world would see the token, and could not reach the daemon. */
    curl_easy_setopt(client->curl, CURLOPT_PROXY, "");
    return client;
}

void client_free(struct client *client)
{
    if (!client)
        return;
    curl_easy_cleanup(client->curl);
    curl_slist_free_all(client->headers);
    fd_close(&client->folder_fd);
    free(client->server);
    free(client->base_url);
    free(client);
}

void client_add_parameter(struct buf *path, const char *name, const char *value)
{
    if (!value)
        return;
    buf_format(path, "%c%s=", strchr(buf_text(path), '?') ? '&' : '?', name);
    for (; *value; value++)
        buf_format(path, isalnum((unsigned char)*value) ? "%c" : "%%%02X", (unsigned char)*value);
}

static void explain_no_reply(const struct client *client, CURLcode result, struct error *error)
{
    long cause = 0;
    /* Before 8.8, libcurl keeps this from an earlier call unless the call failed to connect. */
    if (result == CURLE_COULDNT_CONNECT)
        curl_easy_getinfo(client->curl, CURLINFO_OS_ERRNO, &cause);
    if (client->status)
        error_set(error, "the reply from %s was cut short (%s); the daemon's log may say why",
                  client->server, curl_easy_strerror(result));
    else if (cause == EACCES)
        error_set(error,
                  "no permission to use %s; run this as root, or as a member of the agent's group",
                  client->server);
    else if (cause == ENOENT || cause == ECONNREFUSED)
        error_set(
            error,
            "nothing is listening on %s; is the daemon running? To ask another, give --server",
            client->server);
    else
        error_set(error, "no reply from %s: %s", client->server, curl_easy_strerror(result));
}

static CURLcode perform(struct transfer *transfer, const char *path, const char *body, long *status)
{
    CURL *curl = transfer->client->curl;
    char *url = xformat("%s%s", transfer->client->base_url, path);
    curl_easy_setopt(curl, CURLOPT_URL, url);
    curl_easy_setopt(curl, CURLOPT_WRITEDATA, transfer);
    if (body)
        curl_easy_setopt(curl, CURLOPT_POSTFIELDS, body);
    else
        curl_easy_setopt(curl, CURLOPT_HTTPGET, 1L);
    CURLcode result = curl_easy_perform(curl);
    curl_easy_getinfo(curl, CURLINFO_RESPONSE_CODE, status);
    free(url);
    return result;
}

/* A 404 may be about a job or a node. It is about the route if a bare GET of that gives one too. */
static bool is_unknown_route(struct client *client, const char *path)
{
    struct transfer transfer = {.client = client};
    char *route = xstrndup(path, strcspn(path, "?"));
    long status = 0;
    perform(&transfer, route, NULL, &status);
    buf_free(&transfer.text);
    free(route);
    return status == 404;
}

static bool says_unavailable(long status)
{
    return status >= 502 && status <= 504;
}

static bool refuse_stranger(const struct client *client, struct error *error)
{
    return FAIL(error, "%s answered with HTTP status %ld, and not as a Bistro daemon does",
                client->server, client->status);
}

static void explain_refusal(struct client *client, const char *path, const struct buf *text,
                            struct error *error)
{
    struct json *reply = json_parse(buf_text(text), text->length, NULL, error);
    const char *message = json_get_string(reply, "error", NULL);
    client->lacks_route = message && client->status == 404 && is_unknown_route(client, path);
    if (client->lacks_route)
        error_set(error, "%s has no %.*s; this command is for %s", client->server,
                  (int)strcspn(path, "?"), path,
                  text_starts_with(path, "/v1/forget")
                      ? "the aggregator, so give its URL as --server"
                      : "an agent, so run it on the host");
    else if (message)
        error_set(error, "%s", message);
    else if (says_unavailable(client->status))
        error_set(error,
                  "the proxy at %s cannot reach the daemon (HTTP status %ld); is it running?",
                  client->server, client->status);
    else
        refuse_stranger(client, error);
    json_free(reply);
}

static bool call(struct transfer *transfer, const char *path, const char *body)
{
    struct client *client = transfer->client;
    client->status = 0;
    client->lacks_route = false;
    CURLcode result = perform(transfer, path, body, &client->status);
    client->has_been_answered = client->has_been_answered || client->status;
    if (result == CURLE_OK && !says_unavailable(client->status))
        client->away_since_ms = CLOCK_NEVER;
    else if (client->away_since_ms == CLOCK_NEVER)
        client->away_since_ms = clock_now_ms();
    if (result != CURLE_OK && !transfer->given_up)
        explain_no_reply(client, result, transfer->error);
    else if (result == CURLE_OK && client->status != 200)
        explain_refusal(client, path, &transfer->text, transfer->error);
    return result == CURLE_OK && client->status == 200;
}

struct json *client_call_text(struct client *client, const char *path, const char *body,
                              struct error *error)
{
    struct transfer transfer = {.client = client, .error = error};
    bool ok = call(&transfer, path, body);
    struct json *reply =
        ok ? json_parse(buf_text(&transfer.text), transfer.text.length, NULL, error) : NULL;
    buf_free(&transfer.text);
    if (!ok || json_is(reply, JSON_OBJECT))
        return reply;
    refuse_stranger(client, error);
    json_free(reply);
    return NULL;
}

struct json *client_call(struct client *client, const char *path, const struct json *body,
                         struct error *error)
{
    char *text = body ? json_to_text(body) : NULL;
    struct json *reply = client_call_text(client, path, text, error);
    free(text);
    return reply;
}

bool client_stream(struct client *client, const char *path, const struct json *body,
                   text_sink *take, void *context, struct error *error)
{
    struct transfer transfer = {client, take, context, error, .given_up = false};
    char *text = json_to_text(body);
    bool ok = call(&transfer, path, text);
    buf_free(&transfer.text);
    free(text);
    return ok;
}
