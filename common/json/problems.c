#include "common/json/problems.h"

#include "common/base/log.h"

VPRINTF_LIKE(5)
static void add(struct problems *problems, const struct json *value, struct place place,
                bool is_error, const char *format, va_list arguments)
{
    struct buf message = {0};
    place_write(&message, place);
    size_t cause_offset = message.length;
    char *cause = xvformat(format, arguments);
    buf_add_text(&message, cause);
    free(cause);
    ARRAY_PUSH(problems->list,
               (struct problem){is_error, message.data, message.data + cause_offset, value, NULL});
    problems->error_count += is_error;
}

void problem_error(struct problems *problems, const struct json *value, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    add(problems, value, value ? value->place : (struct place){0}, true, format, arguments);
    va_end(arguments);
}

void problem_warning(struct problems *problems, const struct json *value, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    add(problems, value, value ? value->place : (struct place){0}, false, format, arguments);
    va_end(arguments);
}

void problem_at_key(struct problems *problems, const struct json *member, bool is_error,
                    const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    add(problems, member, member->key_place, is_error, format, arguments);
    va_end(arguments);
}

void problem_missing(struct problems *problems, const struct json *object, const char *key)
{
    if (object->key)
        problem_error(problems, object, "\"%s\" lacks the required key \"%s\"", object->key, key);
    else
        problem_error(problems, object, "the required key \"%s\" is missing", key);
    problems->list.items[problems->list.count - 1].missing_key = key;
}

void problems_collect(const struct problems *problems, bool errors, struct strings *messages)
{
    for (size_t i = 0; i < problems->list.count; i++)
        if (problems->list.items[i].is_error == errors)
            strings_add(messages, problems->list.items[i].message);
}

void problems_summarize(const struct problems *problems, struct error *error)
{
    const struct problem *first = problems->list.items;
    while (!first->is_error)
        first++;
    if (problems->error_count > 1)
        error_set(error, "%s (and %zu more)", first->message, problems->error_count - 1);
    else
        error_set(error, "%s", first->message);
}

void problems_log(const struct problems *problems)
{
    for (size_t i = 0; i < problems->list.count; i++) {
        const struct problem *problem = &problems->list.items[i];
        if (problem->is_error)
            log_error("%s", problem->message);
        else
            log_warning("%s", problem->message);
    }
}

void problems_free(struct problems *problems)
{
    for (size_t i = 0; i < problems->list.count; i++)
        free(problems->list.items[i].message);
    ARRAY_FREE(problems->list);
    problems->error_count = 0;
}
