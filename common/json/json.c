/* Reading and building the JSON tree. */
#include "common/json/json.h"

#include "common/base/hash.h"
#include "common/base/text.h"

#include <inttypes.h>
#include <math.h>
#include <stdio.h>

const struct json *json_first(const struct json *container)
{
    return container ? container->first : NULL;
}

const struct json *json_first_listed(const struct json *value)
{
    return json_is(value, JSON_ARRAY) ? value->first : value;
}

bool json_is(const struct json *value, enum json_type type)
{
    return value && value->type == type;
}

struct json *json_get(const struct json *object, const char *key)
{
    if (!json_is(object, JSON_OBJECT))
        return NULL;
    struct json *member = object->first;
    while (member && strcmp(member->key, key) != 0)
        member = member->next;
    return member;
}

const char *json_get_string(const struct json *object, const char *key, const char *fallback)
{
    const struct json *member = json_get(object, key);
    return json_is(member, JSON_STRING) ? member->text : fallback;
}

bool json_to_integer(const struct json *value, int64_t *result)
{
    return json_is(value, JSON_NUMBER) && text_to_integer(value->text, result);
}

int64_t json_get_integer(const struct json *object, const char *key, int64_t fallback)
{
    json_to_integer(json_get(object, key), &fallback);
    return fallback;
}

double json_get_number(const struct json *object, const char *key, double fallback)
{
    const struct json *member = json_get(object, key);
    return json_is(member, JSON_NUMBER) ? strtod(member->text, NULL) : fallback;
}

bool json_get_bool(const struct json *object, const char *key, bool fallback)
{
    const struct json *member = json_get(object, key);
    return json_is(member, JSON_BOOL) ? member->text[0] == 't' : fallback;
}

uint64_t json_hash(const struct json *value)
{
    if (!value)
        return 0;
    uint64_t hash = hash_text(value->type, value->text ? value->text : "");
    JSON_EACH (child, value) {
        if (value->type == JSON_OBJECT)
            hash += hash_text(json_hash(child), child->key);
        else
            hash = hash_text(hash * 31 + json_hash(child), "");
    }
    return hash;
}

struct json *json_add(struct json *parent, const char *key, enum json_type type, const char *text)
{
    size_t key_size = key ? strlen(key) + 1 : 0;
    size_t text_size = text ? strlen(text) + 1 : 0;
    struct json *value = xcalloc(1, sizeof *value + key_size + text_size);
    char *strings = (char *)(value + 1);
    value->type = type;
    value->key = key ? memcpy(strings, key, key_size) : NULL;
    value->text = text ? memcpy(strings + key_size, text, text_size) : NULL;
    if (parent) {
        value->parent = parent;
        value->previous = parent->last;
        *(parent->last ? &parent->last->next : &parent->first) = value;
        parent->last = value;
        parent->count++;
    }
    return value;
}

struct json *json_new_object(void)
{
    return json_add_object(NULL, NULL);
}

struct json *json_add_object(struct json *parent, const char *key)
{
    return json_add(parent, key, JSON_OBJECT, NULL);
}

struct json *json_add_array(struct json *parent, const char *key)
{
    return json_add(parent, key, JSON_ARRAY, NULL);
}

struct json *json_add_string(struct json *parent, const char *key, const char *text)
{
    return json_add(parent, key, text ? JSON_STRING : JSON_NULL, text);
}

struct json *json_add_integer(struct json *parent, const char *key, int64_t value)
{
    char text[24];
    snprintf(text, sizeof text, "%" PRId64, value);
    return json_add(parent, key, JSON_NUMBER, text);
}

struct json *json_add_integer_text(struct json *parent, const char *key, int64_t value)
{
    struct json *added = json_add_integer(parent, key, value);
    added->type = JSON_STRING;
    return added;
}

struct json *json_add_id(struct json *parent, const char *key, uint64_t id)
{
    char text[17];
    snprintf(text, sizeof text, "%016" PRIx64, id);
    return json_add_string(parent, key, text);
}

struct json *json_add_number(struct json *parent, const char *key, double value)
{
    if (!isfinite(value))
        return json_add(parent, key, JSON_NULL, NULL);
    char text[40];
    int length = snprintf(text, sizeof text, "%.15g", value);
    if (!strpbrk(text, ".e"))
        memcpy(text + length, ".0", 3);
    return json_add(parent, key, JSON_NUMBER, text);
}

struct json *json_add_amount(struct json *parent, const char *key, amount value)
{
    return json_add(parent, key, JSON_NUMBER, amount_format(value).text);
}

struct json *json_add_bool(struct json *parent, const char *key, bool value)
{
    return json_add(parent, key, JSON_BOOL, value ? "true" : "false");
}

struct json *json_add_strings(struct json *parent, const char *key, const struct strings *strings)
{
    struct json *array = json_add_array(parent, key);
    for (size_t i = 0; i < strings->count; i++)
        json_add_string(array, NULL, strings->items[i]);
    return array;
}

struct json *json_add_copy(struct json *parent, const char *key, const struct json *value)
{
    struct json *copy = json_add(parent, key, value->type, value->text);
    copy->place = value->place;
    copy->key_place = value->key_place;
    JSON_EACH (child, value)
        json_add_copy(copy, child->key, child);
    return copy;
}

struct json *json_object_at(struct json *parent, const char *key)
{
    struct json *member = json_get(parent, key);
    return member ? member : json_add_object(parent, key);
}

static void free_subtree(struct json *value)
{
    for (struct json *child = value->first, *next; child; child = next) {
        next = child->next;
        free_subtree(child);
    }
    free(value);
}

void json_free(struct json *value)
{
    if (!value)
        return;
    if (value->parent) {
        *(value->previous ? &value->previous->next : &value->parent->first) = value->next;
        *(value->next ? &value->next->previous : &value->parent->last) = value->previous;
        value->parent->count--;
    }
    free_subtree(value);
}

void place_write(struct buf *out, struct place place)
{
    if (place.file && place.line)
        buf_format(out, "%s:%u:%u: ", place.file, place.line, place.column);
    else if (place.file)
        buf_format(out, "%s: ", place.file);
    else if (place.line)
        buf_format(out, "line %u, column %u: ", place.line, place.column);
}

void place_advance(struct place *place, const char *text, size_t length)
{
    for (size_t i = 0; i < length; i++) {
        bool lone_return = text[i] == '\r' && (i + 1 == length || text[i + 1] != '\n');
        if (text[i] == '\n' || lone_return) {
            place->line++;
            place->column = 1;
        } else if (((unsigned char)text[i] & 0xc0) != 0x80) {
            place->column++;
        }
    }
}
