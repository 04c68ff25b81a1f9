/* The JSON tree as text, through yajl's generator. */
#include "common/base/text.h"
#include "common/json/json.h"

#include <yajl/yajl_gen.h>

static void append(void *out, const char *bytes, size_t length)
{
    buf_add(out, bytes, length);
}

/* yajl would pass invalid UTF-8 through. */
static void write_string(yajl_gen generator, const char *text)
{
    struct buf clean = {0};
    size_t length = strlen(text);
    if (utf8_valid_length(text, length) < length) {
        text_add_clean(&clean, text, length);
        text = clean.data;
        length = clean.length;
    }
    yajl_gen_string(generator, (const unsigned char *)text, length);
    buf_free(&clean);
}

static void write_value(yajl_gen generator, const struct json *value)
{
    switch (value->type) {
    case JSON_NULL:
        yajl_gen_null(generator);
        break;
    case JSON_BOOL:
        yajl_gen_bool(generator, value->text[0] == 't');
        break;
    case JSON_NUMBER:
        yajl_gen_number(generator, value->text, strlen(value->text));
        break;
    case JSON_STRING:
        write_string(generator, value->text);
        break;
    case JSON_ARRAY:
        yajl_gen_array_open(generator);
        JSON_EACH (item, value)
            write_value(generator, item);
        yajl_gen_array_close(generator);
        break;
    case JSON_OBJECT:
        yajl_gen_map_open(generator);
        JSON_EACH (member, value) {
            write_string(generator, member->key);
            write_value(generator, member);
        }
        yajl_gen_map_close(generator);
        break;
    }
}

void json_write(struct buf *out, const struct json *value, bool indented)
{
    yajl_gen generator = must(yajl_gen_alloc(NULL));
    yajl_gen_config(generator, yajl_gen_print_callback, append, out);
    yajl_gen_config(generator, yajl_gen_beautify, (int)indented);
    yajl_gen_config(generator, yajl_gen_indent_string, "  ");
    write_value(generator, value);
    yajl_gen_free(generator);
}

char *json_to_text(const struct json *value)
{
    struct buf out = {0};
    json_write(&out, value, false);
    return buf_take(&out);
}
