/* The growable string buffer. It may hold any bytes and keeps a NUL after them. Zeroed is empty. */
#pragma once

#include "common/base/alloc.h"

struct buf {
    char *data;
    size_t length, capacity;
};

void buf_add(struct buf *buf, const void *bytes, size_t length);
void buf_add_text(struct buf *buf, const char *text);
void buf_add_char(struct buf *buf, char byte);
PRINTF_LIKE(2) void buf_format(struct buf *buf, const char *format, ...);
/* The contents, valid until the next change. */
NEVER_NULL const char *buf_text(const struct buf *buf);
bool buf_equal(const struct buf *left, const struct buf *right);
void buf_truncate(struct buf *buf, size_t length);
/* Removes bytes from the front. */
void buf_consume(struct buf *buf, size_t length);
/* Hands the contents to the caller and leaves the buffer empty. */
NEVER_NULL char *buf_take(struct buf *buf);
void buf_free(struct buf *buf);
