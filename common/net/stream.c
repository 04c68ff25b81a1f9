#include "common/net/stream.h"

#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/net/request.h"

#include <event2/buffer.h>
#include <event2/http_struct.h>

enum { PIECE_BYTES = 65536, SLICE_MS = 5, MOST_RESTARTS = 3 };

struct http_stream {
    struct http_request *request;
    const struct stream_source *source;
    void *state;
    struct timer *timer;
    struct json_writer out; /* what has been made, and not yet sent or measured */
    enum stream_step step;  /* the latest */
    int restarts;
    bool has_begun; /* the headers have gone to the client */

    /* For HTTP/1.0. Without a length, a reply that has not begun is being measured. */
    bool needs_length;
    size_t measured;
    int64_t length_left; /* or -1 */

    int failure_status;
    struct error failure;
};

/* Returns the request, which has yet to be freed. */
static struct http_request *stream_free(struct http_stream *stream)
{
    struct http_request *request = stream->request;
    request->on_abandoned = NULL;
    stream->source->free(stream->state);
    timer_free(stream->timer);
    buf_free(&stream->out.text);
    free(stream);
    return request;
}

static void on_abandoned(void *context)
{
    struct http_stream *stream = context;
    if (stream->step != STREAM_WAIT)
        request_free(stream_free(stream));
}

static void start(struct http_stream *stream, int64_t length)
{
    buf_free(&stream->out.text);
    stream->out = (struct json_writer){0};
    stream->step = STREAM_MORE;
    stream->measured = 0;
    stream->length_left = length;
    stream->source->start(stream->state, &stream->out);
}

enum stream_step stream_fail(struct http_stream *stream, int status, const char *message)
{
    stream->failure_status = status;
    error_set(&stream->failure, "%s", message);
    return STREAM_FAILED;
}

static void give_up(struct http_stream *stream)
{
    struct error failure = stream->failure;
    int status = stream->failure_status;
    if (stream->has_begun) {
        log_warning("the reply to %s was cut short: %s", stream->request->path, failure.text);
        connection_close(stream->request->connection);
    } else {
        http_fail(stream_free(stream), status, "%s", failure.text);
    }
}

static const char *content_type(const struct http_stream *stream)
{
    return stream->source->content_type ? stream->source->content_type : "application/json";
}

static void reply_at_once(struct http_stream *stream)
{
    const char *type = content_type(stream);
    struct buf text = stream->out.text;
    stream->out.text = (struct buf){0};
    http_reply_bytes(stream_free(stream), HTTP_OK, type, buf_text(&text), text.length);
    buf_free(&text);
}

static void make_piece(struct http_stream *stream)
{
    struct json_writer *out = &stream->out;
    int64_t deadline = clock_now_ms() + SLICE_MS;
    while (stream->step == STREAM_MORE && out->text.length < PIECE_BYTES &&
           clock_now_ms() < deadline)
        stream->step = stream->source->next(stream->state, out, stream);
    while (stream->step == STREAM_END && out->depth) {
        json_close(out);
        if (!out->depth)
            buf_add_char(&out->text, '\n');
    }
}

static void measure_piece(struct http_stream *stream)
{
    stream->measured += stream->out.text.length;
    buf_truncate(&stream->out.text, 0);
    if (stream->step == STREAM_END)
        start(stream, (int64_t)(stream->measured + stream->measured / 32 + 4096));
    if (stream->step != STREAM_WAIT)
        timer_after(stream->timer, 0);
}

/* Both JSON and Prometheus's format allow a last line that is blank. */
static void pad_piece(struct http_stream *stream)
{
    struct buf *text = &stream->out.text;
    while (text->length < PIECE_BYTES && (int64_t)text->length < stream->length_left)
        buf_add_char(text, (int64_t)text->length + 1 < stream->length_left ? ' ' : '\n');
}

static void on_written(struct evhttp_connection *unused, void *context)
{
    timer_after(((struct http_stream *)context)->timer, 0);
}

static void send_piece(struct http_stream *stream)
{
    struct http_request *request = stream->request;
    struct buf *text = &stream->out.text;
    if (!stream->has_begun) {
        request_add_headers(request, content_type(stream), stream->length_left);
        evhttp_send_reply_start(request->raw, HTTP_OK, NULL);
        stream->has_begun = true;
    }
    struct evbuffer *piece = must(evbuffer_new());
    evbuffer_add(piece, buf_text(text), text->length);
    evhttp_send_reply_chunk_with_cb(request->raw, piece, on_written, stream);
    evbuffer_free(piece);
    connection_stop_reading(request->connection);
    stream->length_left -= stream->needs_length ? (int64_t)text->length : 0;
    buf_truncate(text, 0);

    if (evhttp_request_get_command(request->raw) == EVHTTP_REQ_HEAD ||
        (stream->step == STREAM_END && stream->length_left <= 0)) {
        connection_release(request->connection);
        /* With something still to write, this leaves the connection open for now. */
        evhttp_send_reply_end(request->raw);
        connection_stop_reading(request->connection);
        request_free(stream_free(stream));
    }
}

static void look_for_trouble(struct http_stream *stream)
{
    /* A reply that has yet to end must leave room, or it would look whole without its end. */
    int64_t needed = (int64_t)stream->out.text.length + (stream->step != STREAM_END);
    if (stream->step == STREAM_OUTDATED && !stream->has_begun && stream->restarts++ < MOST_RESTARTS)
        start(stream, -1);
    else if (stream->step == STREAM_OUTDATED)
        stream->step = stream_fail(stream, HTTP_SERVUNAVAIL,
                                   "the config or the nodes changed meanwhile; ask again");
    else if (stream->step != STREAM_FAILED && stream->length_left >= 0 &&
             needed > stream->length_left)
        stream->step = stream_fail(stream, HTTP_SERVUNAVAIL,
                                   "it outgrew the length that HTTP/1.0 needs in advance; ask "
                                   "again, or use HTTP/1.1");
}

static void advance(void *context)
{
    struct http_stream *stream = context;
    make_piece(stream);
    if (stream->step == STREAM_END && !stream->has_begun && !stream->measured) {
        reply_at_once(stream);
        return;
    }
    look_for_trouble(stream);
    if (stream->step == STREAM_FAILED) {
        give_up(stream);
    } else if (stream->step != STREAM_END && stream->out.text.length < PIECE_BYTES) {
        if (stream->step == STREAM_MORE)
            timer_after(stream->timer, 0);
    } else if (stream->needs_length && stream->length_left < 0) {
        measure_piece(stream);
    } else if (stream->step != STREAM_WAIT) {
        if (stream->step == STREAM_END)
            pad_piece(stream);
        send_piece(stream);
    }
}

void stream_wake(struct http_stream *stream)
{
    stream->step = STREAM_MORE;
    if (stream->request->raw)
        timer_after(stream->timer, 0);
    else
        request_free(stream_free(stream));
}

void http_stream(struct http_request *request, const struct stream_source *source, void *state)
{
    if (!request->raw) {
        source->free(state);
        request_free(request);
        return;
    }
    struct http_stream *stream = xcalloc(1, sizeof *stream);
    *stream =
        (struct http_stream){.request = request,
                             .source = source,
                             .state = state,
                             .timer = timer_new(request->base, advance, stream),
                             .needs_length = request->raw->major < 1 || request->raw->minor < 1};
    request->on_abandoned = on_abandoned;
    request->context = stream;
    start(stream, -1);
    advance(stream);
}
