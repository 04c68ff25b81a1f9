/* The files of the page, which embed.sh compiles in from web/. */
#pragma once

#include <stddef.h>

struct page_file {
    const char *name; /* NULL ends the table */
    const unsigned char *bytes;
    size_t length;
};

extern const struct page_file page_files[];
