#include "ctl/client.h"

#include "common/base/text.h"
#include "common/net/address.h"
#include "common/net/token.h"
#include "common/os/file.h"

#include <ctype.h>
#include <curl/curl.h>
#include <errno.h>
#include <sys/stat.h>

struct client {
    CURL *curl;
    char *server; /* as messages name it */
    char *base_url;
    struct curl_slist *headers;
    int folder_fd;
    long status;
    bool lacks_route;
};

long client_status(const struct client *client)
{
    return client->status;
}

bool client_lacks_route(const struct client *client)
{
    return client->lacks_route;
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

static size_t on_bytes(char *bytes, size_t size, size_t count, void *reply)
{
    buf_add(reply, bytes, size * count);
    return size * count;
}

struct client *client_new(const char *server, const char *token_file, struct error *error)
{
    struct client *client = xcalloc(1, sizeof *client);
    *client =
        (struct client){.curl = must(curl_easy_init()), .server = xstrdup(server), .folder_fd = -1};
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
    curl_easy_setopt(client->curl, CURLOPT_TIMEOUT, 120L);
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
    curl_easy_getinfo(client->curl, CURLINFO_OS_ERRNO, &cause);
    if (cause == EACCES)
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

static struct json *read_reply(struct client *client, const char *path, const struct buf *text,
                               struct error *error)
{
    long status = 0;
    curl_easy_getinfo(client->curl, CURLINFO_RESPONSE_CODE, &status);
    struct json *reply = json_parse(buf_text(text), text->length, NULL, error);
    const char *message = json_get_string(reply, "error", NULL);
    client->status = status;
    client->lacks_route = message && text_starts_with(message, "there is no route");
    if (status == 200 && json_is(reply, JSON_OBJECT))
        return reply;
    if (client->lacks_route)
        error_set(error, "%s has no %.*s; this command is for %s", client->server,
                  (int)strcspn(path, "?"), path,
                  text_starts_with(path, "/v1/forget")
                      ? "the aggregator, so give its URL as --server"
                      : "an agent, so run it on the host");
    else if (message)
        error_set(error, "%s", message);
    else
        error_set(error, "%s answered with HTTP status %ld, and not as a Bistro daemon does",
                  client->server, status);
    json_free(reply);
    return NULL;
}

struct json *client_call(struct client *client, const char *path, const struct json *body,
                         struct error *error)
{
    struct buf text = {0};
    char *url = xformat("%s%s", client->base_url, path);
    char *request = body ? json_to_text(body) : NULL;
    curl_easy_setopt(client->curl, CURLOPT_URL, url);
    curl_easy_setopt(client->curl, CURLOPT_WRITEDATA, &text);
    if (request)
        curl_easy_setopt(client->curl, CURLOPT_POSTFIELDS, request);
    else
        curl_easy_setopt(client->curl, CURLOPT_HTTPGET, 1L);
    client->status = 0;
    client->lacks_route = false;
    CURLcode result = curl_easy_perform(client->curl);
    struct json *reply = result == CURLE_OK ? read_reply(client, path, &text, error) : NULL;
    if (result != CURLE_OK)
        explain_no_reply(client, result, error);
    buf_free(&text);
    free(request);
    free(url);
    return reply;
}
