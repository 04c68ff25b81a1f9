#include "agent/runner/capture.h"

#include "common/base/clock.h"

#include <inttypes.h>

/* Each piece becomes a row in the log, which costs about this much besides its text. */
enum { PIECE_COST = 64 };

struct piece {
    TAILQ_ENTRY(piece) link;
    enum stream stream;
    int64_t time_ms;
    size_t start, end;
    char bytes[];
};

void capture_init(struct capture *capture, struct outbox *outbox, int64_t cap_bytes)
{
    *capture =
        (struct capture){.outbox = outbox, .head_room = cap_bytes / 2, .tail_room = cap_bytes / 2};
    TAILQ_INIT(&capture->tail);
}

static void send_piece(struct capture *capture, enum stream stream, int64_t time_ms,
                       const char *bytes, size_t length)
{
    struct buf message = {0};
    wire_begin(&message, WIRE_OUTPUT);
    wire_put_integer(&message, TAG_STREAM, stream);
    wire_put_integer(&message, TAG_TIME_MS, time_ms);
    wire_put(&message, TAG_BYTES, bytes, length);
    outbox_send(capture->outbox, &message);
}

static void trim_tail(struct capture *capture)
{
    struct piece *next;
    for (struct piece *oldest = TAILQ_FIRST(&capture->tail); oldest && capture->tail_room < 0;
         oldest = next) {
        next = TAILQ_NEXT(oldest, link);
        size_t length = oldest->end - oldest->start;
        size_t excess = (size_t)-capture->tail_room;
        if (excess < length) {
            const char *newline =
                memchr(oldest->bytes + oldest->start + excess, '\n', length - excess - 1);
            length = newline ? (size_t)(newline + 1 - oldest->bytes) - oldest->start : excess;
            oldest->start += length;
        } else {
            TAILQ_REMOVE(&capture->tail, oldest, link);
            free(oldest);
            capture->tail_room += PIECE_COST;
        }
        capture->tail_room += (int64_t)length;
        capture->dropped_bytes += (int64_t)length;
    }
}

static void keep(struct capture *capture, enum stream stream, const char *bytes, size_t length)
{
    size_t head = capture->head_room <= 0 ? 0 : (size_t)capture->head_room;
    if (head && head < length) {
        const char *newline = memrchr(bytes, '\n', head);
        head = newline ? (size_t)(newline + 1 - bytes) : head;
    } else if (head) {
        head = length;
    }
    if (head)
        send_piece(capture, stream, clock_wall_ms(), bytes, head);
    capture->head_room = head == length ? capture->head_room - (int64_t)length - PIECE_COST : 0;
    if (head == length)
        return;
    struct piece *piece = xreallocarray(NULL, 1, sizeof *piece + length - head);
    *piece = (struct piece){.stream = stream, .time_ms = clock_wall_ms(), .end = length - head};
    memcpy(piece->bytes, bytes + head, length - head);
    TAILQ_INSERT_TAIL(&capture->tail, piece, link);
    capture->tail_room -= (int64_t)piece->end + PIECE_COST;
    trim_tail(capture);
}

void capture_add(struct capture *capture, enum stream stream, const char *bytes, size_t length)
{
    struct buf *partial = &capture->partial[stream - STREAM_STDOUT];
    buf_add(partial, bytes, length);
    for (;;) {
        size_t reach = partial->length < MAX_LINE_BYTES ? partial->length : MAX_LINE_BYTES;
        const char *newline = memrchr(partial->data, '\n', reach);
        if (!newline && reach < MAX_LINE_BYTES)
            return;
        size_t whole = newline ? (size_t)(newline + 1 - partial->data) : reach;
        keep(capture, stream, partial->data, whole);
        buf_consume(partial, whole);
    }
}

void capture_finish(struct capture *capture)
{
    for (int i = 0; i < 2; i++) {
        if (capture->partial[i].length)
            keep(capture, STREAM_STDOUT + i, capture->partial[i].data, capture->partial[i].length);
        buf_free(&capture->partial[i]);
    }
    struct piece *piece = TAILQ_FIRST(&capture->tail);
    if (capture->dropped_bytes) {
        char *note = xformat("[bistro-agent: %" PRId64
                             " bytes of output dropped here; see agent.log_bytes_per_run]\n",
                             capture->dropped_bytes);
        send_piece(capture, piece ? piece->stream : STREAM_STDERR,
                   piece ? piece->time_ms : clock_wall_ms(), note, strlen(note));
        free(note);
    }
    for (struct piece *next; piece; piece = next) {
        next = TAILQ_NEXT(piece, link);
        send_piece(capture, piece->stream, piece->time_ms, piece->bytes + piece->start,
                   piece->end - piece->start);
        free(piece);
    }
}
