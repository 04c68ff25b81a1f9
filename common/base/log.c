#include "common/base/log.h"

#include "common/base/clock.h"
#include "common/base/text.h"

#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

static enum { PLAIN, WITH_TIMES, WITH_PRIORITIES } style;

/* systemd.exec(5): JOURNAL_STREAM is inherited, so it counts only if it names our stderr. */
void log_as_daemon(void)
{
    const char *journal = getenv("JOURNAL_STREAM");
    struct stat status = {0};
    fstat(STDERR_FILENO, &status);
    char *ours = xformat("%ju:%ju", (uintmax_t)status.st_dev, (uintmax_t)status.st_ino);
    style = journal && strcmp(journal, ours) == 0 ? WITH_PRIORITIES : WITH_TIMES;
    free(ours);
}

void log_line(enum log_level level, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    char *message = xvformat(format, arguments);
    va_end(arguments);

    struct buf line = {0};
    if (style == WITH_TIMES)
        buf_format(&line, "%s ", clock_format(clock_wall_ms()).text);
    else if (style == WITH_PRIORITIES)
        buf_format(&line, "<%d>", level);
    buf_add_text(&line, level == LEVEL_ERROR     ? "error: "
                        : level == LEVEL_WARNING ? "warning: "
                                                 : "");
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
