#include "ctl/output.h"

#include "common/base/text.h"
#include "common/base/units.h"

#include <inttypes.h>
#include <stdio.h>
#include <sys/ioctl.h>
#include <unistd.h>

static bool wants_colour(void)
{
    const char *refusal = getenv("NO_COLOR");
    const char *terminal = getenv("TERM");
    return isatty(STDOUT_FILENO) && !(refusal && *refusal) &&
           !(terminal && strcmp(terminal, "dumb") == 0);
}

void add_styled(struct buf *out, enum style style, const char *text, size_t length)
{
    static const int codes[] = {[BOLD] = 1, [GOOD] = 32, [BUSY] = 36, [WARY] = 33, [BAD] = 31};
    if (style && length && wants_colour())
        buf_format(out, "\033[%dm%.*s\033[0m", codes[style], (int)length, text);
    else
        buf_add(out, text, length);
}

int terminal_width(int fd)
{
    struct winsize size;
    return ioctl(fd, TIOCGWINSZ, &size) != 0 ? 0 : size.ws_col ? size.ws_col : 80;
}

VPRINTF_LIKE(2) static void print(enum style style, const char *format, va_list arguments)
{
    char *text = xvformat(format, arguments);
    struct buf safe = {0};
    struct buf line = {0};
    text_add_printable(&safe, text);
    add_styled(&line, style, buf_text(&safe), safe.length);
    puts(buf_text(&line));
    buf_free(&line);
    buf_free(&safe);
    free(text);
}

void print_line(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    print(PLAIN, format, arguments);
    va_end(arguments);
}

void print_styled(enum style style, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    print(style, format, arguments);
    va_end(arguments);
}

void print_json(const struct json *value)
{
    char *text = json_to_text(value);
    puts(text);
    free(text);
}

void print_each(enum style style, const char *prefix, const struct json *messages)
{
    JSON_EACH (message, messages)
        print_styled(style, "%s%s", prefix, message->text ? message->text : "");
}

void print_page_note(const struct json *reply, const char *key, const char *offset)
{
    int64_t first = 0;
    int64_t shown = json_get(reply, key) ? (int64_t)json_get(reply, key)->count : 0;
    int64_t total = json_get_integer(reply, "total", 0);
    text_to_integer(offset ? offset : "0", &first);
    if (first + shown < total)
        print_line("Showing %s of %s %s; for more, give --offset %" PRId64 " or a larger --limit.",
                   grouped(shown).text, grouped(total).text, key, first + shown);
}

void print_host_states(const struct json *reply)
{
    struct buf line = {0};
    int64_t count;
    JSON_EACH (state, json_get(reply, "host_states"))
        if (json_to_integer(state, &count) && count)
            buf_format(&line, "%s%s %s", line.length ? ", " : "", grouped(count).text, state->key);
    if (!line.length)
        print_line("No host has reported yet, or none matches. An agent reports with --aggregator "
                   "tcp://THIS-HOST:7400.");
    else if (json_get_integer(reply, "hosts_not_live", 0))
        print_styled(WARY, "Hosts: %s (counts include the last report of each)", line.data);
    else
        print_line("Hosts: %s", line.data);
    buf_free(&line);
}

struct phrase grouped(int64_t number)
{
    struct phrase result = {""};
    if (number < 1000)
        snprintf(result.text, sizeof result.text, "%" PRId64, number);
    else
        snprintf(result.text, sizeof result.text, "%.32s,%03d", grouped(number / 1000).text,
                 (int)(number % 1000));
    return result;
}

struct phrase counted(int64_t number, const char *noun)
{
    struct phrase result;
    snprintf(result.text, sizeof result.text, "%.32s %s%s", grouped(number).text, noun,
             number == 1 ? "" : "s");
    return result;
}

struct phrase named_hosts(const struct json *crowd)
{
    enum { ENOUGH_BYTES = 60 };
    struct buf names = {0};
    struct phrase result;
    int64_t left = json_get_integer(crowd, "hosts", 0);
    JSON_EACH (name, json_get(crowd, "samples")) {
        if (names.length < ENOUGH_BYTES && name->text) {
            buf_format(&names, "%s%.100s", names.length ? ", " : "", name->text);
            left--;
        }
    }
    if (left > 0)
        buf_format(&names, " and %s more", grouped(left).text);
    snprintf(result.text, sizeof result.text, "%s", buf_text(&names));
    buf_free(&names);
    return result;
}

struct phrase rate_of(const struct json *object)
{
    struct phrase result = {"-"};
    double rate = json_get_number(object, "rate", 0);
    double shown = rate * (rate >= 1 ? 1 : rate * 60 >= 1 ? 60 : 3600);
    if (rate > 0)
        snprintf(result.text, sizeof result.text, "%.*f/%s", shown < 10, shown,
                 rate >= 1        ? "s"
                 : rate * 60 >= 1 ? "min"
                                  : "h");
    return result;
}

struct phrase eta_of(const struct json *object)
{
    struct phrase result = {"-"};
    double eta = json_get_number(object, "eta_sec", -1);
    if (eta != 0)
        snprintf(result.text, sizeof result.text, "%s%s",
                 eta > 0 && json_get_integer(object, "hosts_without_eta", 0) ? ">" : "",
                 eta > 0 ? duration_format(eta).text : "?");
    return result;
}
