/* bistroctl export: statuses as lines of JSON. It prints nothing until it has them all, so a part
 * cannot pass for the whole, and a slow reader of the output does not keep the agent waiting. */
#include "ctl/command.h"

#include "common/base/log.h"
#include "ctl/splitter.h"
#include "ctl/spool.h"

struct export
{
    bool as_reply;
    struct splitter splitter;
    struct spool output;
    size_t count;
};

static bool keep_status(struct export *export, const struct json *status, struct error *error)
{
    struct buf line = {0};
    export->count++;
    if (export->as_reply)
        return true;
    json_write(&line, status, false);
    buf_add_char(&line, '\n');
    bool ok = spool_add(&export->output, line.data, line.length, error);
    buf_free(&line);
    return ok;
}

static bool take_item(void *export, const char *text, size_t length, struct error *error)
{
    struct json *status = json_parse(text, length, "a status in the reply", error);
    bool ok = status && keep_status(export, status, error);
    json_free(status);
    return ok;
}

static bool take_reply(void *context, const char *bytes, size_t length, struct error *error)
{
    struct export *export = context;
    return splitter_add(&export->splitter, bytes, length, error) &&
           (!export->as_reply || spool_add(&export->output, bytes, length, error));
}

/* A proxy may have hidden that the reply was cut, but it then does not parse. */
static bool take_rest(struct export *export, struct error *error)
{
    const struct buf *text = &export->splitter.rest;
    struct json *rest = json_parse(buf_text(text), text->length, NULL, error);
    bool ok = json_is(json_get(rest, "statuses"), JSON_ARRAY) ||
              FAIL(error, "the reply was cut short, or is not from a Bistro agent");
    JSON_EACH (status, json_get(rest, "statuses"))
        ok = ok && keep_status(export, status, error);
    json_free(rest);
    return ok;
}

static bool print_block(void *unused, const char *bytes, size_t length, struct error *error)
{
    return fwrite(bytes, 1, length, stdout) == length || FAIL(error, "cannot write the output");
}

static bool run_export(struct invocation *invocation)
{
    struct json *body = json_new_object();
    struct json *nodes = json_add_array(body, "nodes");
    for (char **node = invocation->arguments; *node; node++)
        json_add_string(nodes, NULL, *node);
    if (json_get(invocation->flags, "job"))
        json_add_copy(body, "jobs", json_get(invocation->flags, "job"));
    struct export export = {.as_reply = invocation->json,
                            .splitter = {.take = take_item, .context = &export}};
    struct error *error = &invocation->error;
    bool ok = client_stream(invocation->client, "/v1/export", body, take_reply, &export, error) &&
              take_rest(&export, error) && spool_replay(&export.output, print_block, NULL, error);
    if (ok && !export.count && !invocation->json)
        log_warning("no status matches; only tasks that have had a result have one");
    splitter_reset(&export.splitter);
    spool_free(&export.output);
    json_free(body);
    return ok;
}

const struct ctl_command command_export = {
    "export",   "[NODE]...", "Print the statuses of nodes and those below them",
    0,          SIZE_MAX,    (const char *const[]){"job", NULL},
    run_export,
};
