/* Writing and freeing records. */
#include "common/json/record.h"

#include "common/base/text.h"

#include <math.h>
#include <stdio.h>

static void add_message(struct json *parent, const char *key, const char *text, size_t most_bytes)
{
    char *message = xstrndup(text, text_fitting_length(text, strlen(text), most_bytes));
    json_add_string(parent, key, message);
    free(message);
}

/* A brief list keeps the start of its first message, so that an invalid job still shows as one. */
static void add_messages(struct json *object, const struct field *field,
                         const struct strings *messages, bool brief)
{
    struct json *array = messages->count ? json_add_array(object, field->key) : NULL;
    for (size_t i = 0; i < messages->count && i < (brief ? 1 : (size_t)field->most); i++)
        add_message(array, NULL, messages->items[i], brief ? 24 : RECORD_MESSAGE_BYTES);
}

static void add_fields(struct json *object, const struct layout *layout, const char *record,
                       bool brief);

static void add_records(struct json *object, const struct field *field,
                        const struct record_list *list, bool brief)
{
    struct json *array = list->count ? json_add_array(object, field->key) : NULL;
    for (size_t i = 0; i < list->count && i < (size_t)field->most; i++)
        add_fields(json_add_object(array, NULL), field->items, list->items + i * field->items->size,
                   brief);
}

static void add_field(struct json *object, const struct field *field, const void *value, bool brief)
{
    enum field_type type = field->type;
    char text[32];
    if ((type == FIELD_NAME || type == FIELD_MESSAGE) && *(char *const *)value) {
        add_message(object, field->key, *(char *const *)value, (size_t)field->most);
    } else if (type == FIELD_ID && *(const uint64_t *)value) {
        json_add_id(object, field->key, *(const uint64_t *)value);
    } else if (type == FIELD_INTEGER && *(const int64_t *)value > 0) {
        int64_t integer = *(const int64_t *)value;
        json_add_integer(object, field->key, integer < field->most ? integer : field->most);
    } else if (type == FIELD_NUMBER && *(const double *)value > 0) {
        snprintf(text, sizeof text, "%.4g", fmin(*(const double *)value, (double)field->most));
        json_add(object, field->key, JSON_NUMBER, text);
    } else if (type == FIELD_FLAG && *(const bool *)value) {
        json_add_bool(object, field->key, true);
    } else if (type == FIELD_MESSAGES) {
        add_messages(object, field, value, brief);
    } else if (type == FIELD_LABELS && json_first(*(struct json *const *)value)) {
        json_add_copy(object, field->key, *(struct json *const *)value);
    } else if (type == FIELD_RECORDS && (!brief || field->vital)) {
        add_records(object, field, value, brief);
    }
}

static void add_fields(struct json *object, const struct layout *layout, const char *record,
                       bool brief)
{
    for (const struct field *field = layout->fields; field->key; field++)
        add_field(object, field, record + field->offset, brief);
}

void record_write(struct buf *out, const struct layout *layout, const void *record, bool brief)
{
    struct json *object = json_new_object();
    add_fields(object, layout, record, brief);
    json_write(out, object, false);
    json_free(object);
}

void record_clear(const struct layout *layout, void *record)
{
    for (const struct field *field = layout->fields; field->key; field++) {
        void *value = (char *)record + field->offset;
        if (field->type == FIELD_NAME || field->type == FIELD_MESSAGE) {
            free(*(char **)value);
        } else if (field->type == FIELD_MESSAGES) {
            strings_free(value);
        } else if (field->type == FIELD_LABELS) {
            json_free(*(struct json **)value);
        } else if (field->type == FIELD_RECORDS) {
            struct record_list *list = value;
            for (size_t i = 0; i < list->count; i++)
                record_clear(field->items, list->items + i * field->items->size);
            free(list->items);
        }
    }
    memset(record, 0, layout->size);
}
