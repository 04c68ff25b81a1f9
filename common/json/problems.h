/* Errors and warnings about a JSON document, each tied to a value and so to a file, line and
 * column. */
#pragma once

#include "common/json/json.h"

struct problem {
    bool is_error;
    char *message;            /* "file:line:column: cause" */
    const char *cause;        /* within message */
    const struct json *value; /* borrowed from the document; may be NULL */
    const char *missing_key;  /* set if value is an object that lacks this key */
};

struct problems {
    ARRAY(struct problem) list;
    size_t error_count;
    bool near_miss_is_error; /* an unknown key that looks like a known one is more than a warning */
};

PRINTF_LIKE(3)
void problem_error(struct problems *problems, const struct json *value, const char *format, ...);
PRINTF_LIKE(3)
void problem_warning(struct problems *problems, const struct json *value, const char *format, ...);
/* Points at a member's key instead of its value. */
PRINTF_LIKE(4)
void problem_at_key(struct problems *problems, const struct json *member, bool is_error,
                    const char *format, ...);
/* key must outlive the problems. */
void problem_missing(struct problems *problems, const struct json *object, const char *key);

/* Appends the messages of the errors, or of the warnings. */
void problems_collect(const struct problems *problems, bool errors, struct strings *messages);
/* The first error, with a count of the others. There must be one. */
void problems_summarize(const struct problems *problems, struct error *error);
void problems_log(const struct problems *problems);
void problems_free(struct problems *problems);
