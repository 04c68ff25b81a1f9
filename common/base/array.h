/* The growable array, and a list of strings built on it. A zeroed one is empty. */
#pragma once

#include "common/base/alloc.h"

#define ARRAY(type)                                                                                \
    struct {                                                                                       \
        type *items;                                                                               \
        size_t count, capacity;                                                                    \
    }

/* Appends a value. Pointers into the array do not survive this. */
#define ARRAY_PUSH(array, ...)                                                                     \
    ((array).items =                                                                               \
         array_grow((array).items, (array).count, &(array).capacity, sizeof(*(array).items)),      \
     (array).items[(array).count] = (__VA_ARGS__), (void)(array).count++)

#define ARRAY_FREE(array)                                                                          \
    (free((array).items), (array).items = NULL, (void)((array).count = (array).capacity = 0))

#define ARRAY_SORT(array, compare)                                                                 \
    ((array).count > 1 ? qsort((array).items, (array).count, sizeof(*(array).items), compare)      \
                       : (void)0)

/* Returns storage with room for the item at index count. */
NEVER_NULL void *array_grow(void *items, size_t count, size_t *capacity, size_t size);

/* Owns its strings. Unless empty, items ends with NULL, so it can serve as an argv. */
struct strings {
    char **items;
    size_t count, capacity;
};

void strings_add(struct strings *strings, const char *text);
/* Takes over an allocated string. */
void strings_take(struct strings *strings, char *text);
void strings_add_all(struct strings *strings, const struct strings *more);
/* Returns the index of text, or strings->count. */
size_t strings_find(const struct strings *strings, const char *text);
bool strings_contain(const struct strings *strings, const char *text);
/* Sorts bytewise. */
void strings_sort(struct strings *strings);
void strings_free(struct strings *strings);
