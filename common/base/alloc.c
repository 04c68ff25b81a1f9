#include "common/base/alloc.h"

#include <malloc.h>
#include <poll.h>
#include <stdio.h>
#include <unistd.h>

void alloc_return_large_blocks(void)
{
    /* Left alone, glibc raises this to the largest block freed so far, and keeps the smaller ones.
     */
    mallopt(M_MMAP_THRESHOLD, 1 << 20);
}

void *must(void *pointer)
{
    if (!pointer) {
        /* A stalled reader must not keep the process from ending. */
        if (poll(&(struct pollfd){STDERR_FILENO, POLLOUT, 0}, 1, 500) == 1)
            fputs("fatal: out of memory\n", stderr);
        abort();
    }
    return pointer;
}

void *xcalloc(size_t count, size_t size)
{
    return must(calloc(count ? count : 1, size));
}

void *xreallocarray(void *pointer, size_t count, size_t size)
{
    return must(reallocarray(pointer, count ? count : 1, size));
}

char *xstrdup(const char *text)
{
    return must(strdup(text));
}

char *xstrndup(const char *text, size_t length)
{
    return must(strndup(text, length));
}

char *xvformat(const char *format, va_list arguments)
{
    char *text = NULL;
    return must(vasprintf(&text, format, arguments) < 0 ? NULL : text);
}

char *xformat(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    char *text = xvformat(format, arguments);
    va_end(arguments);
    return text;
}

void replace_string(char **slot, const char *text)
{
    char *copy = text ? xstrdup(text) : NULL;
    free(*slot);
    *slot = copy;
}
