#include "agent/api/envelope.h"

#include "common/base/clock.h"
#include "common/json/read.h"

/* Each call's answer may be as large as the tree. */
enum { MOST_CALLS = 100 };

struct envelope {
    struct http_request *request;
    struct json *reply;
    struct call *calls;
    size_t call_count, unfinished;

    /* While the reply is written. */
    size_t next_call;
    uint64_t generation; /* of the tree, when that call began to write */
};

void call_fail(struct call *call, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    char *message = xvformat(format, arguments);
    va_end(arguments);
    problem_error(&call->problems, NULL, "%s", message);
    free(message);
}

const char *call_string(struct call *call, const char *key)
{
    const char *text = NULL;
    read_string(&call->problems, read_required(&call->problems, call->parameters, key), &text);
    return text;
}

bool call_selects(const struct call *call, const char *key, const char *name)
{
    const struct json *list = json_get(call->parameters, key);
    JSON_EACH (item, list)
        if (item->text && strcmp(item->text, name) == 0)
            return true;
    return !json_first(list);
}

/* Histograms are made on request, so they are always fresh. */
static void call_refresh_time(struct call *call)
{
    json_add_integer(call->answer, "data", clock_wall_ms() / 1000);
}

static void call_errors(struct call *call)
{
    struct json *data = json_add_object(call->answer, "data");
    struct report *report = reporter_snapshot(call->parts->reporter);
    for (size_t i = 0; i < report->errors.count; i++) {
        char *source = xformat("agent %zu", i + 1);
        json_add_string(data, source, report->errors.items[i]);
        free(source);
    }
    for (size_t i = 0; i < report->jobs.count; i++) {
        const struct report_job *job = &report->jobs.items[i];
        char *source = xformat("job %s", job->name);
        if (job->errors.count)
            json_add_string(data, source, job->errors.items[0]);
        free(source);
    }
    report_free(report);
}

static const struct {
    const char *name;
    void (*handle)(struct call *call);
} handlers[] = {
    {"jobs", call_jobs},
    {"running_tasks", call_running_tasks},
    {"job_node_runtime", call_job_node_runtime},
    {"histogram", call_histogram},
    {"refresh_time", call_refresh_time},
    {"errors", call_errors},
    {"sorted_node_names", call_sorted_node_names},
    {"nodes", call_nodes},
    {"task_logs", call_task_logs},
    {"kill_task", call_kill_task},
    {"forgive_jobs", call_forgive_jobs},
    {"save_job", call_save_job},
    {"delete_job", call_delete_job},
};

static void run_call(struct call *call)
{
    if (!read_object(&call->problems, call->parameters))
        return;
    struct strings unused = {0};
    read_strings(&call->problems, read_array(&call->problems, json_get(call->parameters, "jobs")),
                 &unused);
    read_strings(&call->problems, read_array(&call->problems, json_get(call->parameters, "nodes")),
                 &unused);
    strings_free(&unused);
    const char *name = call_string(call, "handler");
    for (size_t i = 0; !call->problems.error_count && i < COUNT_OF(handlers); i++) {
        if (strcmp(name, handlers[i].name) == 0) {
            handlers[i].handle(call);
            return;
        }
    }
    if (!call->problems.error_count)
        call_fail(call, "Unknown handler: %s", name);
}

static void start_reply(void *state, struct json_writer *out)
{
    struct envelope *envelope = state;
    envelope->next_call = 0;
    for (size_t i = 0; i < envelope->call_count; i++)
        envelope->calls[i].place = (struct call_place){0};
    json_open(out, NULL, JSON_OBJECT);
}

static enum stream_step write_reply(void *state, struct json_writer *out,
                                    struct http_stream *stream)
{
    struct envelope *envelope = state;
    if (envelope->next_call == envelope->call_count)
        return STREAM_END;
    struct call *call = &envelope->calls[envelope->next_call];
    if (!call->write_more) {
        json_put(out, call->answer->key, call->answer);
        envelope->next_call++;
        return STREAM_MORE;
    }
    if (!call->place.has_begun) {
        envelope->generation = catalog_tree_generation(call->parts->catalog);
        json_open(out, call->answer->key, JSON_OBJECT);
        json_open(out, "data", JSON_OBJECT);
    }
    if (envelope->generation != catalog_tree_generation(call->parts->catalog))
        return STREAM_OUTDATED;
    if (!call->write_more(call, out)) {
        while (out->depth > 1)
            json_close(out);
        envelope->next_call++;
    }
    call->place.has_begun = true;
    return STREAM_MORE;
}

static void free_envelope(void *state)
{
    struct envelope *envelope = state;
    for (size_t i = 0; i < envelope->call_count; i++)
        map_free(&envelope->calls[i].chosen_nodes, NULL);
    json_free(envelope->reply);
    free(envelope->calls);
    free(envelope);
}

static void release(struct envelope *envelope)
{
    static const struct stream_source source = {NULL, start_reply, write_reply, free_envelope};
    if (--envelope->unfinished)
        return;
    for (struct call *call = envelope->calls; call < envelope->calls + envelope->call_count;
         call++) {
        if (call->problems.error_count) {
            call->write_more = NULL;
            json_free(json_get(call->answer, "data"));
            json_add_string(call->answer, "error", call->problems.list.items[0].cause);
        }
        problems_free(&call->problems);
    }
    http_stream(envelope->request, &source, envelope);
}

void call_defer(struct call *call)
{
    call->envelope->unfinished++;
}

void call_finish(struct call *call)
{
    release(call->envelope);
}

void api_envelope(void *parts, struct http_request *request)
{
    struct error error;
    const struct json *body = http_body(request, &error);
    if (!body || body->count > MOST_CALLS) {
        http_reply(request, HTTP_OK,
                   json_add_string(NULL, NULL,
                                   body ? "an envelope may hold at most 100 calls" : error.text));
        return;
    }
    struct envelope *envelope = xcalloc(1, sizeof *envelope);
    *envelope = (struct envelope){.request = request,
                                  .reply = json_new_object(),
                                  .calls = xcalloc(body->count, sizeof(struct call)),
                                  .unfinished = 1};
    JSON_EACH (parameters, body) {
        if (strcmp(parameters->key, "prefs") == 0)
            continue;
        struct call *call = &envelope->calls[envelope->call_count++];
        *call = (struct call){.parts = parts,
                              .parameters = parameters,
                              .trusted = http_is_trusted(request),
                              .answer = json_add_object(envelope->reply, parameters->key),
                              .envelope = envelope};
        run_call(call);
    }
    release(envelope);
}
