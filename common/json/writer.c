#include "common/json/writer.h"

#include <assert.h>

static void begin_value(struct json_writer *writer, const char *key)
{
    if (writer->follows_a_value)
        buf_add_char(&writer->text, ',');
    writer->follows_a_value = true;
    if (key) {
        json_write(&writer->text, &(struct json){.type = JSON_STRING, .text = key}, false);
        buf_add_char(&writer->text, ':');
    }
}

void json_open(struct json_writer *writer, const char *key, enum json_type type)
{
    assert(writer->depth < JSON_MAX_DEPTH);
    begin_value(writer, key);
    buf_add_char(&writer->text, type == JSON_OBJECT ? '{' : '[');
    writer->closers[writer->depth++] = type == JSON_OBJECT ? '}' : ']';
    writer->follows_a_value = false;
}

void json_close(struct json_writer *writer)
{
    assert(writer->depth);
    buf_add_char(&writer->text, writer->closers[--writer->depth]);
    writer->follows_a_value = true;
}

void json_put(struct json_writer *writer, const char *key, const struct json *value)
{
    begin_value(writer, key);
    json_write(&writer->text, value, false);
}

void json_put_and_free(struct json_writer *writer, const char *key, struct json *value)
{
    json_put(writer, key, value);
    json_free(value);
}

void json_put_text(struct json_writer *writer, const char *key, const char *text)
{
    begin_value(writer, key);
    buf_add_text(&writer->text, text);
}
