/* bistroctl import: takes the output of export, with or without --json. All of it is parsed before
 * any is sent. The agent checks the fields, a request at a time. */
#include "ctl/command.h"

#include "ctl/splitter.h"
#include "ctl/spool.h"

#include <errno.h>
#include <inttypes.h>

/* Under the API's limit on a request. */
enum { BATCH_BYTES = 400000 };

struct import {
    struct client *client;
    const char *name;
    size_t line_number;
    struct splitter line;
    struct buf batch;
    struct spool bodies; /* of the requests, one to a line */
    int64_t imported, skipped;
};

static bool end_batch(struct import *import, struct error *error)
{
    if (!import->batch.length)
        return true;
    buf_add_text(&import->batch, "]}\n");
    bool ok = spool_add(&import->bodies, import->batch.data, import->batch.length, error);
    buf_truncate(&import->batch, 0);
    return ok;
}

static bool keep_status(struct import *import, const struct json *status, struct error *error)
{
    buf_add_text(&import->batch, import->batch.length ? "," : "{\"statuses\":[");
    json_write(&import->batch, status, false);
    return import->batch.length < BATCH_BYTES || end_batch(import, error);
}

/* A status, a list of them under "statuses", or nothing. */
static bool take_value(void *context, const char *text, size_t length, struct error *error)
{
    struct import *import = context;
    char *place = xformat("%s, line %zu", import->name, import->line_number);
    struct json *value = json_parse_relaxed(text, length, place, error);
    const struct json *list = json_get(value, "statuses");
    bool fits = list ? json_is(list, JSON_ARRAY)
                     : json_is(value, JSON_OBJECT) && (!value->count || json_get(value, "state"));
    bool ok =
        value && (fits || FAIL(error, "%s: this is not a status from `bistroctl export`", place));
    JSON_EACH (status, list)
        ok = ok && keep_status(import, status, error);
    ok = ok && (list || !value->count || keep_status(import, value, error));
    json_free(value);
    free(place);
    return ok;
}

static bool end_line(struct import *import, struct error *error)
{
    bool ok = take_value(import, buf_text(&import->line.rest), import->line.rest.length, error);
    splitter_reset(&import->line);
    import->line_number++;
    return ok;
}

static bool take_input(void *context, const char *bytes, size_t length, struct error *error)
{
    struct import *import = context;
    const char *end = bytes + length;
    if (memchr(bytes, '\0', length))
        return FAIL(error, "%s: this is not the UTF-8 text that `bistroctl export` prints",
                    import->name);
    for (const char *newline; (newline = memchr(bytes, '\n', (size_t)(end - bytes)));
         bytes = newline + 1)
        if (!splitter_add(&import->line, bytes, (size_t)(newline - bytes), error) ||
            !end_line(import, error))
            return false;
    return splitter_add(&import->line, bytes, (size_t)(end - bytes), error);
}

static bool read_input(struct import *import, const char *path, struct error *error)
{
    FILE *file = path ? fopen(path, "r") : stdin;
    if (!file)
        return FAIL(error, "cannot read %s: %s", path, strerror(errno));
    bool ok = feed_file(file, import->name, take_input, import, error) && end_line(import, error) &&
              end_batch(import, error);
    if (path)
        fclose(file);
    return ok;
}

static bool send_bodies(void *context, const char *bytes, size_t length, struct error *error)
{
    struct import *import = context;
    buf_add(&import->batch, bytes, length);
    for (char *newline; (newline = strchr(import->batch.data, '\n'));) {
        *newline = '\0';
        struct json *reply =
            client_call_text(import->client, "/v1/import", import->batch.data, error);
        if (!reply)
            return FAIL(error,
                        "%s (counting from status %" PRId64 ", before which all are imported)",
                        error->text, import->imported + import->skipped + 1);
        import->imported += json_get_integer(reply, "imported", 0);
        import->skipped += json_get_integer(reply, "skipped_running", 0);
        json_free(reply);
        buf_consume(&import->batch, (size_t)(newline + 1 - import->batch.data));
    }
    return true;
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
    struct import import = {.client = invocation->client,
                            .name = path ? path : "the input",
                            .line_number = 1,
                            .line = {.take = take_value, .context = &import}};
    bool ok = read_input(&import, path, &invocation->error) &&
              spool_replay(&import.bodies, send_bodies, &import, &invocation->error);
    if (ok)
        show_import(invocation, import.imported, import.skipped);
    splitter_reset(&import.line);
    buf_free(&import.batch);
    spool_free(&import.bodies);
    return ok;
}

const struct ctl_command command_import = {
    "import", "[FILE]", "Take in the statuses that export printed", 0, 1, NULL, run_import};
