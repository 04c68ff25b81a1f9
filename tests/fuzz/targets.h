/* The parsers that we wrote, each behind one function of bytes. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

struct fuzz_target {
    const char *name; /* NULL ends the table */
    /* Returns whether the input was accepted. Aborts if a property of the result fails. */
    bool (*run)(const char *bytes, size_t length);
};

extern const struct fuzz_target fuzz_targets[];
