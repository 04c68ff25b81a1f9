#include "common/base/error.h"

#include <stdio.h>

void error_set(struct error *error, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    char *text = xvformat(format, arguments);
    va_end(arguments);
    snprintf(error->text, sizeof error->text, "%s", text);
    free(text);
}
