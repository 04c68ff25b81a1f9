/* Explains the lines of other schedulers that cannot be taken as they are.
 *
 * A sixth field is the second in Quartz and Spring, and the year on AWS. They also disagree on
 * whether weekday 1 is Sunday. A wrong guess would run a job on the wrong day, so such a line is
 * refused, and its writer is shown the likeliest reading. */
#include "nodesrc/crontab.h"

#include "common/base/text.h"
#include "common/base/units.h"
#include "nodesrc/calendar.h"

#include <ctype.h>
#include <strings.h>
#include <time.h>

#define FIVE_FIELDS                                                                                \
    "it must have five fields: minute, hour, day of the month, month, day of the week"

static bool is_any(const char *field)
{
    return strcmp(field, "*") == 0 || strcmp(field, "?") == 0;
}

/* Writes names in place of the numbers of weekdays. */
static void add_weekdays(struct buf *line, const char *field, int sunday)
{
    for (const char *at = field; *at; at++) {
        if (*at >= '0' + sunday && *at <= '7' && (at == field || strchr(",-", at[-1])))
            buf_format(line, "%.3s", calendar_weekday_name((*at - '0' - sunday) % 7));
        else
            buf_add_char(line, (char)(*at == '?' ? '*' : *at));
    }
}

static void add_line(struct buf *line, char *const *five, int sunday)
{
    buf_add_char(line, '"');
    for (int i = 0; i < 4; i++)
        buf_format(line, "%.80s ", is_any(five[i]) ? "*" : five[i]);
    add_weekdays(line, five[4], sunday);
    buf_add_char(line, '"');
}

static bool could_be_a_field(const char *word)
{
    size_t letters = text_count_letters(word);
    return strchr("*?0123456789", *word) || strcasecmp(word, "L") == 0 ||
           calendar_weekday_named(word, letters < 3 ? letters : 3) >= 0;
}

static bool has_year_last(const struct strings *fields)
{
    char *const *words = fields->items;
    return fields->count == 7 || *words[2] == '?' || *words[4] == '?' ||
           strspn(words[5], "0123456789") == 4;
}

static void advise_on_long_line(struct buf *advice, const struct strings *fields)
{
    char *const *words = fields->items;
    if (fields->count > 7 || !could_be_a_field(words[5])) {
        buf_add_text(advice, "; write ");
        add_line(advice, words, 0);
        buf_add_text(advice, ", and give the command to the job's \"exec\"");
        return;
    }
    bool has_year = has_year_last(fields);
    bool has_second = fields->count == 7 || !has_year;
    char *const *five = words + has_second;
    buf_format(advice, "; if %s, write ",
               !has_year    ? "the first is the second"
               : has_second ? "the first is the second and the last is the year"
                            : "the last is the year, as on AWS");
    add_line(advice, five, has_year);
    if (!has_year && isdigit((unsigned char)*five[4]) && *five[4] != '0') {
        buf_add_text(advice, " for a line of Spring's, or ");
        add_line(advice, five, 1);
        buf_add_text(advice, " for one of Quartz's");
    }
    if (has_second && words[0][strspn(words[0], "0")])
        buf_add_text(advice, "; for less than a minute, a job's schedule takes \"every_sec\"");
    if (has_year && !is_any(words[fields->count - 1]))
        buf_add_text(advice, "; only a cron item takes a \"year\"");
}

/* For "@every 5m", "every 2 hours", "rate(1 day)", "15m" and "02:30". */
static bool advise_on_phrase(struct buf *advice, const char *phrase)
{
    struct tm clock;
    const char *end = strptime(phrase, "%H:%M", &clock);
    if (end && (!*end || strcmp(end, ":00") == 0)) {
        buf_format(advice, "; for every day at that time, write \"%d %d * * *\"", clock.tm_min,
                   clock.tm_hour);
        return true;
    }
    const char *start = phrase + strcspn(phrase, "0123456789");
    char *interval = xstrndup(start, strcspn(start, ")"));
    double seconds;
    bool ok = isalpha((unsigned char)interval[strspn(interval, "0123456789. ")]) &&
              duration_parse(interval, &seconds);
    if (ok)
        buf_format(advice, "; for an interval, a job's schedule is {\"every_sec\": \"%s\"}",
                   interval);
    free(interval);
    return ok;
}

bool crontab_refuse(const struct strings *fields, struct error *error)
{
    struct buf phrase = {0};
    struct buf advice = {0};
    for (size_t i = 0; i < fields->count; i++)
        buf_format(&phrase, "%s%s", i ? " " : "", fields->items[i]);
    const char *text = buf_text(&phrase);
    if (fields->count > 5 && text_starts_with(text, "cron(") && text_ends_with(text, ")")) {
        struct strings inner = {0};
        for (size_t i = 0; i < fields->count; i++) {
            const char *word = fields->items[i] + (i ? 0 : strlen("cron("));
            strings_take(&inner, xstrndup(word, strcspn(word, ")")));
        }
        advise_on_long_line(&advice, &inner);
        strings_free(&inner);
    } else if (fields->count > 5) {
        advise_on_long_line(&advice, fields);
    } else if (strcasecmp(text, "@reboot") == 0) {
        buf_add_text(&advice, "; a job with no schedule runs once, as soon as it can");
    } else if (!advise_on_phrase(&advice, text) && *text == '@') {
        buf_add_text(&advice, "; the nicknames are @yearly, @monthly, @weekly, @daily and @hourly");
    }
    error_set(error, FIVE_FIELDS "%s", buf_text(&advice));
    buf_free(&advice);
    buf_free(&phrase);
    return false;
}
