/* Reads records straight from yajl's callbacks. */
#include "common/json/record.h"

#include "common/base/text.h"

#include <inttypes.h>
#include <yajl/yajl_parse.h>

/* No layout nests deeper. */
enum { MOST_FRAMES = 6 };

/* A record that is being read. */
struct frame {
    const struct layout *layout;
    char *record;
    const struct field *field; /* of the latest key; NULL if that is unknown */
    bool inside;               /* of that field's array or object */
};

struct reader {
    struct frame frames[MOST_FRAMES];
    struct frame *top; /* NULL outside the outermost object */
    size_t skipping;   /* how deep in a value that is not wanted */
    bool complete, refused;
    struct buf label;
    struct error *error;
};

static void *slot(const struct frame *frame)
{
    return frame->record + frame->field->offset;
}

static int refuse(struct reader *reader, const char *fault)
{
    reader->refused = true;
    if (reader->top && reader->top->field)
        return FAIL(reader->error, "\"%s\" %s", reader->top->field->key, fault);
    return FAIL(reader->error, "it is not a JSON object");
}

static bool is_unwanted(const struct reader *reader)
{
    return reader->skipping || (reader->top && !reader->top->field);
}

static bool expects(const struct reader *reader, enum field_type type, bool inside)
{
    return reader->top && reader->top->field->type == type && reader->top->inside == inside;
}

static int on_bool(void *context, int value)
{
    struct reader *reader = context;
    if (is_unwanted(reader))
        return 1;
    if (!expects(reader, FIELD_FLAG, false))
        return refuse(reader, "has the wrong type");
    *(bool *)slot(reader->top) = value;
    return 1;
}

static int on_number(void *context, const char *bytes, size_t length)
{
    struct reader *reader = context;
    char text[32] = "";
    if (is_unwanted(reader))
        return 1;
    memcpy(text, bytes, length < sizeof text ? length : 0);
    bool fits;
    if (expects(reader, FIELD_INTEGER, false)) {
        int64_t *integer = slot(reader->top);
        fits =
            text_to_integer(text, integer) && *integer >= 0 && *integer <= reader->top->field->most;
    } else if (expects(reader, FIELD_NUMBER, false)) {
        double *number = slot(reader->top);
        *number = strtod(text, NULL);
        fits = *text && *number >= 0 && *number <= (double)reader->top->field->most;
    } else {
        return refuse(reader, "has the wrong type");
    }
    return fits || refuse(reader, "is out of range");
}

static bool is_text(const char *bytes, size_t length)
{
    return !memchr(bytes, 0, length) && utf8_valid_length(bytes, length) == length;
}

static void take_label(struct reader *reader, const char *bytes, size_t length)
{
    struct json *labels = *(struct json **)slot(reader->top);
    const struct buf *key = &reader->label;
    if (labels->count < (size_t)reader->top->field->most && length <= MAX_NAME_BYTES &&
        key->length <= MAX_NAME_BYTES && is_text(key->data, key->length) &&
        !json_get(labels, key->data)) {
        char *value = xstrndup(bytes, length);
        json_add_string(labels, key->data, value);
        free(value);
    }
}

static int take_id(struct reader *reader, const char *bytes, size_t length)
{
    uint64_t id = 0;
    for (size_t i = 0; i < length; i++) {
        int digit = bytes[i] <= '9' ? bytes[i] - '0' : (bytes[i] | 0x20) - 'a' + 10;
        if (digit < 0 || digit > 15 || i == 16)
            return refuse(reader, "is not up to 16 hexadecimal digits");
        id = id << 4 | (uint64_t)digit;
    }
    *(uint64_t *)slot(reader->top) = id;
    return 1;
}

static int on_string(void *context, const unsigned char *raw, size_t length)
{
    struct reader *reader = context;
    const char *bytes = (const char *)raw;
    if (is_unwanted(reader))
        return 1;
    if (expects(reader, FIELD_ID, false))
        return take_id(reader, bytes, length);
    if (!reader->top || !is_text(bytes, length))
        return refuse(reader, "is not valid text");
    size_t most = (size_t)reader->top->field->most;
    if (expects(reader, FIELD_NAME, false) && (!length || length > most))
        return refuse(reader, "is empty or too long");
    if (expects(reader, FIELD_NAME, false) || expects(reader, FIELD_MESSAGE, false)) {
        char **text = slot(reader->top);
        free(*text);
        *text = xstrndup(bytes, text_fitting_length(bytes, length, most));
    } else if (expects(reader, FIELD_MESSAGES, true)) {
        struct strings *messages = slot(reader->top);
        if (messages->count < most)
            strings_take(messages,
                         xstrndup(bytes, text_fitting_length(bytes, length, RECORD_MESSAGE_BYTES)));
    } else if (expects(reader, FIELD_LABELS, true)) {
        take_label(reader, bytes, length);
    } else {
        return refuse(reader, "has the wrong type");
    }
    return 1;
}

static const struct field *find_field(const struct field *from, const char *key, size_t length)
{
    for (; from->key; from++)
        if (*from->key == *key && strlen(from->key) == length &&
            memcmp(from->key, key, length) == 0)
            return from;
    return NULL;
}

static int on_key(void *context, const unsigned char *key, size_t length)
{
    struct reader *reader = context;
    if (reader->skipping)
        return 1;
    if (reader->top->inside) {
        buf_truncate(&reader->label, 0);
        buf_add(&reader->label, key, length);
    } else {
        reader->top->field = find_field(reader->top->layout->fields, (const char *)key, length);
    }
    return 1;
}

static int open_item(struct reader *reader)
{
    const struct field *field = reader->top->field;
    struct record_list *list = slot(reader->top);
    if (list->count == (size_t)field->most)
        return field->vital ? refuse(reader, "has too many items") : ++reader->skipping > 0;
    list->items = array_grow(list->items, list->count, &list->capacity, field->items->size);
    char *item = memset(list->items + list->count++ * field->items->size, 0, field->items->size);
    *++reader->top = (struct frame){.layout = field->items, .record = item};
    return 1;
}

static int on_object(void *context)
{
    struct reader *reader = context;
    if (is_unwanted(reader)) {
        reader->skipping++;
    } else if (!reader->top) {
        reader->top = reader->frames;
    } else if (expects(reader, FIELD_LABELS, false)) {
        struct json **labels = slot(reader->top);
        *labels = *labels ? *labels : json_new_object();
        reader->top->inside = true;
    } else {
        return expects(reader, FIELD_RECORDS, true) ? open_item(reader)
                                                    : refuse(reader, "has the wrong type");
    }
    return 1;
}

static int on_array(void *context)
{
    struct reader *reader = context;
    if (is_unwanted(reader))
        reader->skipping++;
    else if (expects(reader, FIELD_RECORDS, false) || expects(reader, FIELD_MESSAGES, false))
        reader->top->inside = true;
    else
        return refuse(reader, "has the wrong type");
    return 1;
}

static int close_record(struct reader *reader)
{
    struct frame *frame = reader->top;
    for (frame->field = frame->layout->fields; frame->field->key; frame->field++)
        if (frame->field->vital && frame->field->type != FIELD_RECORDS && !*(char **)slot(frame))
            return refuse(reader, "is missing");
    reader->complete = frame == reader->frames;
    reader->top = reader->complete ? NULL : frame - 1;
    return 1;
}

static int on_close(void *context)
{
    struct reader *reader = context;
    if (reader->skipping) {
        reader->skipping--;
        return 1;
    }
    if (!reader->top->inside)
        return close_record(reader);
    reader->top->inside = false;
    /* Thousands of these are kept, so none keeps room to spare. */
    struct record_list *list = slot(reader->top);
    if (reader->top->field->type == FIELD_RECORDS && list->count < list->capacity) {
        list->items = xreallocarray(list->items, list->count, reader->top->field->items->size);
        list->capacity = list->count;
    }
    return 1;
}

bool record_read(const char *text, size_t length, const struct layout *layout, void *record,
                 struct error *error)
{
    /* With no callback for it, null is as good as absent. */
    static const yajl_callbacks callbacks = {
        .yajl_boolean = on_bool,
        .yajl_number = on_number,
        .yajl_string = on_string,
        .yajl_start_map = on_object,
        .yajl_map_key = on_key,
        .yajl_end_map = on_close,
        .yajl_start_array = on_array,
        .yajl_end_array = on_close,
    };
    struct reader reader = {.frames[0] = {.layout = layout, .record = record}, .error = error};
    yajl_handle yajl = must(yajl_alloc(&callbacks, NULL, &reader));
    /* Both are checked here, more strictly than yajl would. */
    yajl_config(yajl, yajl_allow_trailing_garbage, 1);
    yajl_config(yajl, yajl_dont_validate_strings, 1);
    bool ok =
        yajl_parse(yajl, (const unsigned char *)text, length) == yajl_status_ok && reader.complete;
    size_t left = ok ? length - yajl_get_bytes_consumed(yajl) : 0;
    text_trim(text + length - left, &left);
    yajl_free(yajl);
    buf_free(&reader.label);
    return (ok && !left) || (!reader.refused && FAIL(error, "it is not well-formed JSON"));
}
