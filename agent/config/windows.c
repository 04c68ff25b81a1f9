#include "agent/config/windows.h"

#include "common/base/clock.h"
#include "common/base/text.h"
#include "nodesrc/calendar.h"

#include <ctype.h>
#include <strings.h>

enum { EVERY_DAY = 0x7f, MAX_WINDOWS = 64 };

/* Advances *text past a number of one or two digits, or gives -1. */
static int take_digits(const char **text)
{
    int number = -1;
    for (int i = 0; i < 2 && isdigit((unsigned char)**text); i++)
        number = (i ? number * 10 : 0) + *(*text)++ - '0';
    return number;
}

/* 22:00, 22:00:30, 10pm, 10:30 PM, noon or midnight. */
static bool parse_time(const char *text, int *seconds)
{
    if (text_same_word(text, "noon") || text_same_word(text, "midnight")) {
        *seconds = text_same_word(text, "noon") ? DAY_SECONDS / 2 : 0;
        return true;
    }
    int parts[3] = {take_digits(&text), 0, 0};
    int count = 1;
    for (; count < 3 && *text == ':'; count++) {
        text++;
        parts[count] = take_digits(&text);
    }
    bool is_pm = text_same_word(text, "pm") || text_same_word(text, "p.m.");
    if (is_pm || text_same_word(text, "am") || text_same_word(text, "a.m."))
        parts[0] = parts[0] < 1 || parts[0] > 12 ? -1 : parts[0] % 12 + 12 * is_pm;
    else if (*text || count == 1)
        return false;
    *seconds = (parts[0] * 60 + parts[1]) * 60 + parts[2];
    return parts[0] >= 0 && parts[1] >= 0 && parts[1] <= 59 && parts[2] >= 0 && parts[2] <= 59 &&
           *seconds <= DAY_SECONDS;
}

static void read_time(const struct json *value, struct problems *problems, int *seconds)
{
    const char *text;
    if (read_string(problems, value, &text) && !parse_time(text, seconds))
        read_mismatch(problems, value, "a time of day from \"00:00\" to \"24:00\"",
                      text[strcspn(text, "+Z")] ? "; a zone goes in \"timezone\"" : "");
}

static unsigned read_days(const struct json *list, struct problems *problems)
{
    unsigned days = 0;
    JSON_EACH_LISTED (item, list)
        if (!item->text || !calendar_parse_weekdays(item->text, &days))
            read_mismatch(problems, item, "days such as \"sun\", \"mon-fri\" or \"sat,sun\"",
                          item->text && isdigit((unsigned char)*item->text)
                              ? "; use names, since not everyone counts from the same day"
                              : "");
    if (json_is(list, JSON_ARRAY) && !list->count)
        problem_error(problems, list, "\"days\" is empty, so the window would never open");
    return list ? days : EVERY_DAY;
}

static void warn_of_zone(const struct window *window, const struct json *value, const char *doubt,
                         struct problems *problems)
{
    int64_t offset = zone_span(window->zone, clock_wall_ms() / 1000).offset;
    int minute = (int)((window->from - offset + 2 * DAY_SECONDS) % DAY_SECONDS / 60);
    problem_warning(problems, value, "%s. As written, the window opens at %02d:%02d UTC", doubt,
                    minute / 60, minute % 60);
}

static void read_window(struct windows *windows, const struct json *value,
                        struct problems *problems)
{
    static const char *const keys[] = {"from", "to", "days", "timezone", NULL};
    if (value->type == JSON_STRING) {
        read_mismatch(problems, value, "an object such as {\"from\": \"22:00\", \"to\": \"06:00\"}",
                      "");
        return;
    }
    if (!read_strict_record(problems, value, keys))
        return;
    struct window window = {.days = read_days(json_get(value, "days"), problems)};
    read_time(read_required(problems, value, "from"), problems, &window.from);
    read_time(read_required(problems, value, "to"), problems, &window.to);
    if (window.from == DAY_SECONDS)
        problem_error(problems, json_get(value, "from"), "midnight begins a window as \"00:00\"");
    const char *name = NULL;
    struct error error;
    window.zone = read_string(problems, json_get(value, "timezone"), &name)
                      ? zone_load(name, &error)
                      : zone_load_local(&error);
    if (!window.zone) {
        problem_error(problems, value, "%s", error.text);
        return;
    }
    ARRAY_PUSH(windows->list, window);
    if (name && zone_is_misleading(window.zone, name, &error))
        warn_of_zone(&window, json_get(value, "timezone"), error.text, problems);
}

void windows_read(struct windows *windows, const struct json *job, struct problems *problems)
{
    static const char *const choices[] = {"finish", "stop", NULL};
    const struct json *list = json_get(job, "windows");
    unsigned choice = 0;
    read_choice(problems, json_get(job, "on_window_close"), choices, &choice);
    windows->stop_on_close = choice;
    if (json_is(list, JSON_ARRAY) && (!list->count || list->count > MAX_WINDOWS))
        problem_error(problems, list, "\"windows\" must list from 1 to %d; null means any time",
                      MAX_WINDOWS);
    else
        JSON_EACH_LISTED (item, list)
            read_window(windows, item, problems);
}

static bool opens_on(const struct window *window, int64_t day)
{
    return window->days >> calendar_weekday(day) & 1;
}

/* By the clock on the wall, so a change of the clocks makes a window longer or shorter. */
static bool is_open(const struct window *window, int64_t time)
{
    int64_t local = time + zone_span(window->zone, time).offset;
    int64_t day = floor_divide(local, DAY_SECONDS);
    int64_t second = local - day * DAY_SECONDS;
    if (window->from < window->to)
        return opens_on(window, day) && second >= window->from && second < window->to;
    return second >= window->from ? opens_on(window, day)
                                  : second < window->to && opens_on(window, day - 1);
}

bool windows_are_open(const struct windows *windows, int64_t time)
{
    for (size_t i = 0; i < windows->list.count; i++)
        if (is_open(&windows->list.items[i], time))
            return true;
    return !windows->list.count;
}

/* A window opens at its time of day, or when the clocks jump into it. */
static int64_t next_opening(const struct window *window, int64_t time)
{
    for (int step = 0; step < 32 && !is_open(window, time); step++) {
        struct span span = zone_span(window->zone, time);
        int64_t day = floor_divide(time + span.offset - window->from, DAY_SECONDS) + 1;
        time = day * DAY_SECONDS + window->from - span.offset;
        time = time < span.end ? time : span.end;
    }
    return time;
}

int64_t windows_next_opening(const struct windows *windows, int64_t time)
{
    int64_t first = INT64_MAX;
    for (size_t i = 0; i < windows->list.count; i++) {
        int64_t opening = next_opening(&windows->list.items[i], time);
        first = opening < first ? opening : first;
    }
    return first;
}

void windows_free(struct windows *windows)
{
    for (size_t i = 0; i < windows->list.count; i++)
        zone_free(windows->list.items[i].zone);
    ARRAY_FREE(windows->list);
}
