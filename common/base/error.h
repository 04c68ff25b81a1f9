/* How a function says why it failed: it fills the caller's struct error and returns false or NULL.
 */
#pragma once

#include "common/base/alloc.h"

/* The exit status for bad usage or bad config, in every program. */
#define EXIT_USAGE 2

struct error {
    char text[2048];
};

/* The arguments may include error->text, to add context to it. */
PRINTF_LIKE(2) void error_set(struct error *error, const char *format, ...);

/* For `return FAIL(error, ...)` in a function that returns bool. */
#define FAIL(error, ...) (error_set(error, __VA_ARGS__), false)
