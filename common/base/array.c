#include "common/base/array.h"

void *array_grow(void *items, size_t count, size_t *capacity, size_t size)
{
    if (items && count < *capacity)
        return items;
    *capacity = count < 4 ? 4 : count + count / 2;
    return xreallocarray(items, *capacity, size);
}

void strings_take(struct strings *strings, char *text)
{
    strings->items =
        array_grow(strings->items, strings->count + 1, &strings->capacity, sizeof(char *));
    strings->items[strings->count++] = text;
    strings->items[strings->count] = NULL;
}

void strings_add(struct strings *strings, const char *text)
{
    strings_take(strings, xstrdup(text));
}

void strings_add_all(struct strings *strings, const struct strings *more)
{
    for (size_t i = 0; i < more->count; i++)
        strings_add(strings, more->items[i]);
}

size_t strings_find(const struct strings *strings, const char *text)
{
    size_t i = 0;
    while (i < strings->count && strcmp(strings->items[i], text) != 0)
        i++;
    return i;
}

bool strings_contain(const struct strings *strings, const char *text)
{
    return strings_find(strings, text) < strings->count;
}

static int compare_strings(const void *left, const void *right)
{
    return strcmp(*(char *const *)left, *(char *const *)right);
}

void strings_sort(struct strings *strings)
{
    ARRAY_SORT(*strings, compare_strings);
}

void strings_free(struct strings *strings)
{
    for (size_t i = 0; i < strings->count; i++)
        free(strings->items[i]);
    ARRAY_FREE(*strings);
}
