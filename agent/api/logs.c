/* GET /v1/logs. */
#include "agent/api/routes.h"

#include "agent/store/log_search.h"

#include <inttypes.h>

static const char *const stream_names[] = {
    [STREAM_STDOUT] = "stdout", [STREAM_STDERR] = "stderr", [STREAM_EVENTS] = "events"};

static void on_found(struct log_search *search, const char *failure)
{
    if (failure) {
        http_fail(search->context, HTTP_INTERNAL, "%s", failure);
        return;
    }
    struct json *reply = json_new_object();
    struct json *lines = json_add_array(reply, "lines");
    for (size_t i = 0; i < search->lines.count; i++) {
        const struct log_line *line = &search->lines.items[i];
        struct json *entry = json_add_object(lines, NULL);
        json_add_integer_text(entry, "id", line->id);
        json_add_integer(entry, "time_ms", line->time_ms);
        json_add_string(entry, "job", line->job);
        json_add_string(entry, "node", line->node);
        json_add_integer(entry, "run", line->run);
        json_add_string(entry, "stream",
                        line->stream < COUNT_OF(stream_names) ? stream_names[line->stream] : NULL);
        json_add_string(entry, "text", line->text);
    }
    json_add_bool(reply, "more", search->more);
    json_add_integer_text(reply, "next_id", search->next_id);
    http_reply(search->context, HTTP_OK, reply);
}

static bool read_text_parameters(struct log_search *search, const struct http_request *request,
                                 struct error *error)
{
    const char *stream = http_parameter(request, "stream");
    const char *regex = http_parameter(request, "regex");
    if (http_parameter(request, "job"))
        strings_add(&search->jobs, http_parameter(request, "job"));
    if (http_parameter(request, "node"))
        strings_add(&search->nodes, http_parameter(request, "node"));
    for (unsigned i = STREAM_STDOUT; stream && i < COUNT_OF(stream_names); i++)
        search->stream = strcasecmp(stream, stream_names[i]) == 0 ? i : search->stream;
    if (stream && !search->stream)
        return FAIL(error, "\"stream\" must be stdout, stderr or events");
    search->regex = regex ? regex_new(regex, error) : NULL;
    return !regex || search->regex;
}

void api_logs(void *context, struct http_request *request)
{
    const struct api_parts *parts = context;
    struct log_search *search = log_search_new();
    struct error error;
    int64_t limit = 1000;
    bool ok = http_integer(request, "since_ms", 0, INT64_MAX, &search->since_ms) &&
              http_integer(request, "until_ms", 0, INT64_MAX, &search->until_ms) &&
              http_integer(request, "start_id", 0, INT64_MAX, &search->start_id) &&
              http_integer(request, "limit", 1, 10000, &limit);
    if (ok && !read_text_parameters(search, request, &error)) {
        http_fail(request, HTTP_BADREQUEST, "%s", error.text);
        ok = false;
    }
    search->most_lines = (size_t)limit;
    search->done = on_found;
    search->context = request;
    if (ok)
        log_search_start(search, parts->logs);
    else
        log_search_free(search);
}
