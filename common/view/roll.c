#include "common/view/roll.h"

#include "common/net/stream.h"
#include "common/view/scope.h"

/* An entry is one of these, its text, and a NUL. */
enum kind { HOST = 'h', OPENING = '(', CLOSING = ')', VALUE = 'v' };

static void add_entry(struct roll *roll, enum kind kind, const char *text)
{
    buf_add_char(&roll->entries, (char)kind);
    buf_add(&roll->entries, text, strlen(text) + 1);
}

void roll_add_host(struct roll *roll, const struct member *member)
{
    add_entry(roll, HOST, member->name);
}

void roll_open_group(struct roll *roll, const char *value)
{
    add_entry(roll, OPENING, value);
}

void roll_close_group(struct roll *roll, const char *value)
{
    add_entry(roll, CLOSING, value);
}

void roll_add_value(struct roll *roll, struct json *value)
{
    char *text = json_to_text(value);
    add_entry(roll, VALUE, text);
    free(text);
    json_free(value);
}

struct sending {
    struct roll roll;
    struct json *reply;
    struct view_source source;
    size_t offset;
};

static void start(void *state, struct json_writer *out)
{
    struct sending *sending = state;
    sending->offset = 0;
    json_open(out, NULL, JSON_OBJECT);
    JSON_EACH (member, sending->reply)
        json_put(out, member->key, member);
    json_open(out, sending->roll.style->key, JSON_ARRAY);
}

/* A host that has been forgotten meanwhile is left out, as it would be from the next reply. */
static void write_host(struct sending *sending, struct json_writer *out, const char *name)
{
    struct view view = sending->source.look(sending->source.context);
    const struct member *member = view_find(&view, name);
    if (member)
        sending->roll.style->write_host(&sending->roll, out, member);
}

static enum stream_step next(void *state, struct json_writer *out, struct http_stream *stream)
{
    struct sending *sending = state;
    struct roll *roll = &sending->roll;
    if (sending->offset == roll->entries.length)
        return STREAM_END;
    const char *entry = roll->entries.data + sending->offset;
    sending->offset += strlen(entry) + 1;
    if (*entry == HOST)
        write_host(sending, out, entry + 1);
    else if (*entry == VALUE)
        json_put_text(out, NULL, entry + 1);
    else if (*entry == CLOSING)
        roll->style->close_group(roll, out, entry + 1);
    else if (roll->style->open_group)
        roll->style->open_group(roll, out, entry + 1);
    return STREAM_MORE;
}

static void free_sending(void *state)
{
    struct sending *sending = state;
    totals_free(&sending->roll.totals);
    buf_free(&sending->roll.entries);
    json_free(sending->reply);
    view_source_release(sending->source);
    free(sending);
}

void roll_send(struct roll roll, struct json *reply, struct view_source source,
               struct http_request *request)
{
    static const struct stream_source kind = {NULL, start, next, free_sending};
    struct sending *sending = xcalloc(1, sizeof *sending);
    *sending = (struct sending){roll, reply, source, 0};
    http_stream(request, &kind, sending);
}
