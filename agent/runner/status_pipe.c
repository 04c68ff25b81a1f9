#include "agent/runner/status_pipe.h"

#include "common/base/clock.h"
#include "common/base/text.h"

enum { SEND_EVERY_MS = 250, MOST_COMPLAINTS = 3, QUOTED_BYTES = 200, WARNING_BYTES = 400 };

static bool contains(struct wire line, const char *text)
{
    return memmem(line.data, line.length, text, strlen(text));
}

bool is_progress_line(struct wire line)
{
    if (!line.length || line.data[0] != '{' || !contains(line, "progress"))
        return false;
    bool may_have_result = contains(line, "\"result");
    if (!may_have_result && line.length > strlen("{\"progress\"") &&
        text_starts_with(line.data, "{\"progress\""))
        return true;
    struct error unused;
    struct json *object = json_parse(line.data, line.length, NULL, &unused);
    bool is_progress = object ? json_get(object, "progress") && !json_get(object, "result") &&
                                    !json_get(object, "result_bits")
                              : !contains(line, "result");
    json_free(object);
    return is_progress;
}

static bool read_progress(struct wire line, struct progress *progress, struct error *error)
{
    if (line.length > MAX_LINE_BYTES)
        return FAIL(error, "the line is over the limit of 65,000 bytes");
    struct json *object = json_parse(line.data, line.length, NULL, error);
    bool ok = object && progress_from_json(json_get(object, "progress"), progress, error);
    json_free(object);
    return ok;
}

static void complain(struct status_pipe *pipe, struct wire line, const char *fault)
{
    if (pipe->bad_lines++ >= MOST_COMPLAINTS)
        return;
    struct buf message = {0};
    wire_begin(&message, WIRE_PROGRESS);
    wire_put_text(&message, TAG_MESSAGE, fault);
    wire_put(&message, TAG_BYTES, line.data,
             text_fitting_length(line.data, line.length, QUOTED_BYTES));
    outbox_send(pipe->outbox, &message);
}

/* Returns whether the line is an object with nothing but a warning. */
static bool take_warning(struct status_pipe *pipe, struct wire line)
{
    if (!line.length || line.length > MAX_LINE_BYTES || !contains(line, "\"warning\""))
        return false;
    struct error unused;
    struct json *object = json_parse(line.data, line.length, NULL, &unused);
    const struct json *warning = json_get(object, "warning");
    bool is_warning = json_is(warning, JSON_STRING) && object->count == 1;
    if (is_warning) {
        free(pipe->unsent_warning);
        pipe->unsent_warning =
            xstrndup(warning->text,
                     text_fitting_length(warning->text, strlen(warning->text), WARNING_BYTES));
    }
    json_free(object);
    return is_warning;
}

static void take_line(struct status_pipe *pipe)
{
    struct wire line = {.length = pipe->partial.length};
    struct error error;
    line.data = text_trim(buf_text(&pipe->partial), &line.length);
    line.length = line.length > MAX_LINE_BYTES ? MAX_LINE_BYTES + 1 : line.length;
    if (take_warning(pipe, line))
        line.length = 0;
    if (line.length && pipe->takes_status && !is_progress_line(line)) {
        buf_truncate(&pipe->status_line, 0);
        buf_add(&pipe->status_line, line.data, line.length);
    } else if (line.length && read_progress(line, &pipe->progress, &error)) {
        pipe->is_unsent = true;
    } else if (line.length) {
        complain(pipe, line, error.text);
    }
    buf_truncate(&pipe->partial, 0);
}

void status_pipe_add(struct status_pipe *pipe, const char *bytes, size_t length)
{
    while (length) {
        const char *newline = memchr(bytes, '\n', length);
        size_t piece = newline ? (size_t)(newline - bytes) : length;
        size_t room = 2 * (size_t)MAX_LINE_BYTES - pipe->partial.length;
        buf_add(&pipe->partial, bytes, piece < room ? piece : room);
        if (!newline)
            return;
        take_line(pipe);
        bytes += piece + 1;
        length -= piece + 1;
    }
}

static void send_unsent(struct status_pipe *pipe)
{
    if (pipe->unsent_warning) {
        struct buf message = {0};
        wire_begin(&message, WIRE_WARNING);
        wire_put_text(&message, TAG_WARNING, pipe->unsent_warning);
        outbox_send(pipe->outbox, &message);
    }
    if (pipe->is_unsent) {
        struct buf message = {0};
        wire_begin(&message, WIRE_PROGRESS);
        progress_put(&pipe->progress, &message);
        outbox_send(pipe->outbox, &message);
    }
    replace_string(&pipe->unsent_warning, NULL);
    pipe->is_unsent = false;
    pipe->send_at_ms = clock_now_ms() + SEND_EVERY_MS;
}

int64_t status_pipe_send(struct status_pipe *pipe)
{
    if (!(pipe->is_unsent || pipe->unsent_warning) || !outbox_is_empty(pipe->outbox))
        return CLOCK_NEVER;
    if (clock_now_ms() < pipe->send_at_ms)
        return pipe->send_at_ms;
    send_unsent(pipe);
    return CLOCK_NEVER;
}

void status_pipe_finish(struct status_pipe *pipe)
{
    take_line(pipe);
    send_unsent(pipe);
}

void status_pipe_free(struct status_pipe *pipe)
{
    free(pipe->unsent_warning);
    buf_free(&pipe->partial);
    buf_free(&pipe->status_line);
}
