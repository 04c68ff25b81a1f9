/* A reply that is made a piece at a time, as fast as its client reads it, so that neither memory
 * nor the loop's delay follows its size.
 *
 * One that fits in a piece is an ordinary reply. A longer one that is cut never looks whole. Over
 * HTTP/1.1 it lacks its last chunk. HTTP/1.0 has only Content-Length to tell by, so there the reply
 * is made once to be measured, and again to be sent. It may differ a little by then, so the length
 * has some room, and white space fills what is left. */
#pragma once

#include "common/json/writer.h"
#include "common/net/http.h"

struct http_stream;

enum stream_step {
    STREAM_MORE,
    STREAM_WAIT,     /* until stream_wake(), which must come before the server is freed */
    STREAM_END,      /* whatever JSON is still open is closed */
    STREAM_OUTDATED, /* what it walks has been replaced; it starts again if nothing has been sent */
    STREAM_FAILED,   /* from stream_fail() */
};

struct stream_source {
    const char *content_type; /* NULL for JSON */
    /* Goes to the start of the reply, and writes its beginning. It may be called again later. */
    void (*start)(void *state, struct json_writer *out);
    /* Writes a little more, or nothing. The loop may have run since the last call. */
    enum stream_step (*next)(void *state, struct json_writer *out, struct http_stream *stream);
    /* Never called during a wait. The request lasts until this has returned. */
    void (*free)(void *state);
};

/* Answers the request, and takes over the state. */
void http_stream(struct http_request *request, const struct stream_source *source, void *state);
/* Ends a wait. If the client has gone meanwhile, this frees the state. */
void stream_wake(struct http_stream *stream);
/* For next() to return. The client gets the error if nothing has been sent; otherwise the log does.
 */
enum stream_step stream_fail(struct http_stream *stream, int status, const char *message);
