#include "common/log.h"

#include "common/clock.h"
#include "common/text.h"

#include <stdio.h>

static bool with_times;

void log_with_times(void)
{
    with_times = true;
}

void log_line(const char *prefix, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    char *message = xvformat(format, arguments);
    va_end(arguments);

    struct buf line = {0};
    if (with_times)
        buf_format(&line, "%s ", clock_format(clock_wall_ms()).text);
    buf_add_text(&line, prefix);
    text_add_printable(&line, message);
    buf_add_char(&line, '\n');
    fputs(line.data, stderr);
    buf_free(&line);
    free(message);
}

bool log_allowed(struct log_limit *limit)
{
    enum { PERIOD_MS = 10000, LINES = 20 };
    int64_t now = clock_now_ms();
    if (now - limit->since_ms >= PERIOD_MS)
        *limit = (struct log_limit){.since_ms = now};
    if (++limit->count == LINES + 1)
        log_warning("more messages of this kind are left out for a few seconds");
    return limit->count <= LINES;
}

void log_standing_error(char **slot, const char *text)
{
    if (text && (!*slot || strcmp(*slot, text) != 0))
        log_error("%s", text);
    replace_string(slot, text);
}
