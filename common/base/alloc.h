/* Allocation that cannot fail: running out of memory ends the program. */
#pragma once

#include <stdarg.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#define PRINTF_LIKE(position) __attribute__((format(printf, position, (position) + 1)))
#define VPRINTF_LIKE(position) __attribute__((format(printf, position, 0)))
#define NEVER_NULL __attribute__((returns_nonnull))
#define COUNT_OF(items) (sizeof(items) / sizeof((items)[0]))

/* Makes large blocks go back to the kernel when they are freed. Call it once, at start. */
void alloc_return_large_blocks(void);

/* Ends the program if a library's constructor returned NULL; otherwise returns the pointer. */
NEVER_NULL void *must(void *pointer);

NEVER_NULL void *xcalloc(size_t count, size_t size);
NEVER_NULL void *xreallocarray(void *pointer, size_t count, size_t size);
NEVER_NULL char *xstrdup(const char *text);
NEVER_NULL char *xstrndup(const char *text, size_t length);
NEVER_NULL PRINTF_LIKE(1) char *xformat(const char *format, ...);
NEVER_NULL VPRINTF_LIKE(1) char *xvformat(const char *format, va_list arguments);

/* Frees *slot and stores a copy of text, which may be NULL. */
void replace_string(char **slot, const char *text);
