/* bistroctl export and import: statuses as lines of JSON. */
#include "ctl/command.h"

#include "common/base/log.h"
#include "common/base/text.h"
#include "common/os/file.h"

#include <errno.h>
#include <inttypes.h>
#include <unistd.h>

/* Under the API's limit on a request. */
enum { BATCH_BYTES = 400000 };

static void show_export(const struct invocation *invocation, const struct json *reply)
{
    JSON_EACH (status, json_get(reply, "statuses"))
        print_json(status);
    if (!json_first(json_get(reply, "statuses")))
        log_warning("no status matches; only tasks that have had a result have one");
}

static bool run_export(struct invocation *invocation)
{
    struct json *body = json_new_object();
    struct json *nodes = json_add_array(body, "nodes");
    for (char **node = invocation->arguments; *node; node++)
        json_add_string(nodes, NULL, *node);
    if (json_get(invocation->flags, "job"))
        json_add_copy(body, "jobs", json_get(invocation->flags, "job"));
    return call_and_show(invocation, "/v1/export", body, show_export);
}

const struct ctl_command command_export = {
    "export",   "[NODE]...", "Print the statuses of nodes and those below them",
    0,          SIZE_MAX,    (const char *const[]){"job", NULL},
    run_export,
};

/* Takes the output of export, with or without --json. All of it is checked before any is sent. */
static bool read_statuses(const char *name, struct buf *text, struct json *statuses,
                          struct error *error)
{
    if (strlen(buf_text(text)) < text->length)
        return FAIL(error, "%s: this is not the UTF-8 text that `bistroctl export` prints", name);
    char *rest = text->data;
    size_t number = 0;
    bool ok = true;
    for (const char *line; ok && (line = strsep(&rest, "\n"));) {
        char *place = xformat("%s, line %zu", name, ++number);
        struct json *value = json_parse_relaxed(line, strlen(line), place, error);
        const struct json *list = json_get(value, "statuses");
        ok = value && (list || !value->count || json_get(value, "state") ||
                       FAIL(error, "%s: this is not a status from `bistroctl export`", place));
        JSON_EACH (status, list)
            json_add_copy(statuses, NULL, status);
        if (ok && !list && value->count)
            json_add_copy(statuses, NULL, value);
        json_free(value);
        free(place);
    }
    return ok;
}

/* Sends statuses from *next on, until the request is full. */
static bool send_batch(struct invocation *invocation, const struct json **next, int64_t *imported,
                       int64_t *skipped)
{
    struct json *body = json_new_object();
    struct json *list = json_add_array(body, "statuses");
    struct buf size = {0};
    for (; *next && size.length < BATCH_BYTES; *next = (*next)->next)
        json_write(&size, json_add_copy(list, NULL, *next), false);
    struct json *reply = client_call(invocation->client, "/v1/import", body, &invocation->error);
    bool ok = reply || FAIL(&invocation->error,
                            "%s (counting from status %" PRId64 ", before which all are imported)",
                            invocation->error.text, *imported + *skipped + 1);
    *imported += json_get_integer(reply, "imported", 0);
    *skipped += json_get_integer(reply, "skipped_running", 0);
    json_free(reply);
    json_free(body);
    buf_free(&size);
    return ok;
}

static void show_import(const struct invocation *invocation, int64_t imported, int64_t skipped)
{
    struct json *sum = json_new_object();
    json_add_integer(sum, "imported", imported);
    json_add_integer(sum, "skipped_running", skipped);
    if (invocation->json)
        print_json(sum);
    else
        print_line("Imported %" PRId64 " status%s, and skipped %" PRId64
                   " of tasks that are running. Tasks that were done here stay done.",
                   imported, imported == 1 ? "" : "es", skipped);
    json_free(sum);
}

static bool run_import(struct invocation *invocation)
{
    const char *path = invocation->arguments[0] && strcmp(invocation->arguments[0], "-") != 0
                           ? invocation->arguments[0]
                           : NULL;
    struct buf text = {0};
    struct json *statuses = json_add_array(NULL, NULL);
    bool ok = path ? file_read(path, SIZE_MAX - 1, &text, &invocation->error)
                   : fd_read_all(STDIN_FILENO, SIZE_MAX - 1, &text) ||
                         FAIL(&invocation->error, "cannot read the input: %s", strerror(errno));
    ok = ok && read_statuses(path ? path : "the input", &text, statuses, &invocation->error);
    int64_t imported = 0;
    int64_t skipped = 0;
    for (const struct json *next = statuses->first; ok && next;)
        ok = send_batch(invocation, &next, &imported, &skipped);
    if (ok)
        show_import(invocation, imported, skipped);
    json_free(statuses);
    buf_free(&text);
    return ok;
}

const struct ctl_command command_import = {
    "import", "[FILE]", "Take in the statuses that export printed", 0, 1, NULL, run_import};
