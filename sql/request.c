#include "sql/request.h"

#include "common/base/text.h"
#include "common/json/read.h"
#include "common/os/file.h"
#include "common/os/priority_protocol.h"

#include <errno.h>
#include <unistd.h>

#define MAX_REQUEST_BYTES (16 << 20)
#define MAX_PASSWORD_BYTES 65536
#define DEFAULT_RETRY_MS 30000
#define DEFAULT_EVERY_MS 1000
#define DAY_MS 86400000
#define LAST_SECOND 253402300799 /* of the year 9999 */

static const char *const request_keys[] = {"database",
                                           "job",
                                           "node",
                                           "sql",
                                           "config",
                                           "data",
                                           "checkpoint",
                                           "if_changed",
                                           "chunk_ms",
                                           "retry_ms",
                                           "period",
                                           "restart",
                                           "every_ms",
                                           "lock_timeout_ms",
                                           "signals",
                                           "keep",
                                           "rest_ratio",
                                           "replica_lag_ms",
                                           "server_priority",
                                           "priority_socket",
                                           NULL};
static const char *const database_keys[] = {"url", "password_file", "databases", "ignore_replicas",
                                            NULL};

/* A null counts as absent. */
static const struct json *member(const struct json *object, const char *key)
{
    const struct json *value = json_get(object, key);
    return json_is(value, JSON_NULL) ? NULL : value;
}

static void read_list(struct problems *problems, const struct json *value, struct strings *list)
{
    if (json_is(value, JSON_STRING))
        strings_add(list, value->text);
    else
        read_strings(problems, value, list);
}

static void read_password(struct problems *problems, const struct json *value, char **password)
{
    const char *path;
    struct buf text = {0};
    struct error error;
    if (!read_string(problems, value, &path))
        return;
    if (file_read(path, MAX_PASSWORD_BYTES, &text, &error))
        *password = xstrndup(buf_text(&text), strcspn(buf_text(&text), "\r\n"));
    else
        problem_error(problems, value, "password_file: %s", error.text);
    buf_free(&text);
}

/* A client library would take the rest of such a password for a host, a port or a database, and
 * quote it in an error. */
static bool has_unescaped_password(const char *url)
{
    const char *start = strstr(url, "://");
    if (!start || text_starts_with(url, "sqlite:"))
        return false;
    start += 3;
    size_t length = strcspn(start, "/?");
    const char *colon = memchr(start, ':', length), *first = strchr(start, '@');
    if (!colon || !first || first < colon)
        return false;
    const char *query = strchr(start, '?'), *option = query ? strchr(query, '=') : NULL;
    if (first < start + length)
        first = strchr(first + 1, '@');
    return first && (!option || first < option);
}

static void read_server(struct problems *problems, const struct json *value, struct server *server)
{
    const struct json *url = value;
    if (!json_is(value, JSON_STRING)) {
        value = read_record(problems, value, database_keys);
        url = read_required(problems, value, "url");
        read_password(problems, member(value, "password_file"), &server->password);
        read_list(problems, member(value, "databases"), &server->databases);
        read_list(problems, member(value, "ignore_replicas"), &server->ignore_replicas);
    }
    struct error error;
    if (!read_string(problems, url, &server->url))
        return;
    server->engine = engine_for(server->url, &error);
    if (!server->engine)
        problem_error(problems, url, "%s", error.text);
    else if (has_unescaped_password(server->url))
        problem_error(problems, url,
                      "in the password of a URL, write @ as %%40, / as %%2F and ? as %%3F; "
                      "or use password_file");
}

static void read_fields(struct problems *problems, const struct json *top, struct request *request)
{
    static const char *const checkpoints[] = {"database", "agent", NULL};
    static const char *const changes[] = {"fail", "continue", "restart", NULL};
    static const char *const priorities[] = {"idle", "normal", NULL};
    unsigned choice;

    top = read_record(problems, top, request_keys);
    read_server(problems, read_required(problems, top, "database"), &request->server);
    read_string(problems, member(top, "job"), &request->job);
    read_string(problems, member(top, "node"), &request->node);
    read_list(problems, member(top, "sql"), &request->sql);
    request->config = read_object(problems, member(top, "config"));
    if (member(top, "data"))
        request->data = member(top, "data");
    if (read_choice(problems, member(top, "checkpoint"), checkpoints, &choice))
        request->checkpoint = (enum checkpoint)choice;
    if (read_choice(problems, member(top, "if_changed"), changes, &choice))
        request->if_changed = (enum if_changed)choice;
    read_integer(problems, member(top, "chunk_ms"), 1, DAY_MS, &request->chunk_ms);
    if (read_choice(problems, member(top, "server_priority"), priorities, &choice))
        request->priority = choice ? SERVER_PRIORITY_NORMAL : SERVER_PRIORITY_IDLE;
    read_string(problems, member(top, "priority_socket"), &request->priority_socket);
    read_number(problems, member(top, "rest_ratio"), &request->rest_ratio);
    read_integer(problems, member(top, "replica_lag_ms"), 0, DAY_MS, &request->replica_lag_ms);
    read_integer(problems, member(top, "retry_ms"), 0, DAY_MS, &request->retry_ms);
    read_integer(problems, member(top, "lock_timeout_ms"), 1, DAY_MS, &request->lock_timeout_ms);
    read_integer(problems, member(top, "period"), 0, LAST_SECOND, &request->period);
    read_integer(problems, member(top, "restart"), 0, INT64_MAX, &request->restart);
    read_integer(problems, member(top, "every_ms"), 1, DAY_MS, &request->every_ms);
    read_list(problems, member(top, "signals"), &request->signals);
    read_list(problems, member(top, "keep"), &request->keep);
}

static struct json *read_document(const struct json *task, struct error *error)
{
    const char *variable = getenv("BISTRO_SQL");
    if (!variable && task)
        return json_get(task, "config") ? json_add_copy(NULL, NULL, json_get(task, "config"))
                                        : json_new_object();
    struct buf text = {0};
    struct json *document = NULL;
    if (variable) {
        buf_add_text(&text, variable);
        /* /proc/PID/environ shows the first environment, whatever is unset later. */
        explicit_bzero((char *)variable, text.length);
        unsetenv("BISTRO_SQL");
    }
    if (variable || fd_read_all(STDIN_FILENO, MAX_REQUEST_BYTES, &text))
        document = json_parse(buf_text(&text), text.length, "request", error);
    else
        error_set(error, "cannot read the request: %s", strerror(errno));
    buf_free(&text);
    return document;
}

bool request_read(struct request *request, const char *node, const char *task, struct error *error)
{
    request->rest_ratio = -1;
    request->priority_socket = PRIORITY_SYSTEM_SOCKET;
    request->retry_ms = DEFAULT_RETRY_MS;
    request->every_ms = DEFAULT_EVERY_MS;
    if (task) {
        request->task = json_parse(task, strlen(task), "the task's JSON", error);
        if (!request->task)
            return false;
        request->node = node;
        request->job = json_get_string(request->task, "id", NULL);
        request->data = json_get(json_get(request->task, "prev_status"), "data");
        const char *period = getenv("BISTRO_SCHEDULED");
        if (period && (!text_to_integer(period, &request->period) || request->period < 0 ||
                       request->period > LAST_SECOND))
            return FAIL(error, "BISTRO_SCHEDULED must be a time in epoch seconds");
    }
    request->document = read_document(request->task, error);
    if (!request->document)
        return false;

    struct problems problems = {.near_miss_is_error = true};
    read_fields(&problems, request->document, request);
    bool ok = problems.error_count == 0;
    if (ok)
        problems_log(&problems);
    else
        problems_summarize(&problems, error);
    problems_free(&problems);
    return ok && (!request->node ||
                  target_parse(&request->target, request->server.engine, request->node, error));
}

void request_free(struct request *request)
{
    json_free(request->document);
    json_free(request->task);
    free(request->server.password);
    strings_free(&request->server.databases);
    strings_free(&request->server.ignore_replicas);
    target_free(&request->target);
    strings_free(&request->sql);
    strings_free(&request->signals);
    strings_free(&request->keep);
}
