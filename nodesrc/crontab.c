/* Reads crontab(5) strings. */
#include "nodesrc/cron.h"

#include "nodesrc/calendar.h"

#include <ctype.h>

struct field {
    const char *name;
    int least, most;
    int (*named)(const char *name, size_t length);
};

/* A number or a name, or -1. */
static int take_value(const struct field *field, const char **text)
{
    const char *start = *text;
    int value = 0;
    for (; isdigit((unsigned char)**text) && value < 1000; ++*text)
        value = value * 10 + (**text - '0');
    if (*text > start)
        return value;
    while (isalpha((unsigned char)**text))
        ++*text;
    return field->named ? field->named(start, (size_t)(*text - start)) : -1;
}

/* One of *, A and A-B, each with an optional /STEP. */
static bool take_range(const struct field *field, const char **text, uint64_t *set)
{
    int first = field->least;
    int last = field->most;
    if (**text == '*') {
        ++*text;
    } else {
        first = take_value(field, text);
        last = **text == '/' ? last : first;
        if (**text == '-') {
            ++*text;
            last = take_value(field, text);
            /* As in fri-sun. */
            last = field->named == calendar_weekday_named && first > 0 && last == 0 ? 7 : last;
        }
    }
    int step = 1;
    if (**text == '/') {
        ++*text;
        step = take_value(&(struct field){0}, text);
    }
    if (first < field->least || last > field->most || first > last || step < 1)
        return false;
    for (int value = 0; value <= last; value++)
        if (value >= first && (value - first) % step == 0)
            *set |= UINT64_C(1) << value;
    return true;
}

static bool take_field(const struct field *field, const char **text, uint64_t *set,
                       struct error *error)
{
    const char *start = *text;
    bool ok = take_range(field, text, set);
    while (ok && **text == ',') {
        ++*text;
        ok = take_range(field, text, set);
    }
    if (ok && (!**text || isblank((unsigned char)**text)))
        return true;
    return FAIL(error, "\"%.*s\" is not a valid %s; values are %d to %d, and ranges ascend",
                (int)strcspn(start, " \t"), start, field->name, field->least, field->most);
}

static const char *expand_nickname(const char *text)
{
    static const char *const nicknames[][2] = {
        {"@yearly", "0 0 1 1 *"}, {"@annually", "0 0 1 1 *"}, {"@monthly", "0 0 1 * *"},
        {"@weekly", "0 0 * * 0"}, {"@daily", "0 0 * * *"},    {"@midnight", "0 0 * * *"},
        {"@hourly", "0 * * * *"},
    };
    size_t length = strcspn(text, " \t");
    for (size_t i = 0; i < COUNT_OF(nicknames) && !text[length + strspn(text + length, " \t")]; i++)
        if (strlen(nicknames[i][0]) == length && strncasecmp(text, nicknames[i][0], length) == 0)
            return nicknames[i][1];
    return NULL;
}

bool cron_parse_crontab(struct cron *cron, const char *text, struct error *error)
{
    static const struct field fields[] = {
        {"minute", 0, 59, NULL},
        {"hour", 0, 23, NULL},
        {"day of the month", 1, 31, NULL},
        {"month", 1, 12, calendar_month_named},
        {"day of the week", 0, 7, calendar_weekday_named},
    };
    uint64_t *sets[] = {&cron->minutes, &cron->hours, &cron->days, &cron->months, &cron->weekdays};
    bool starred[COUNT_OF(fields)] = {false};
    text += strspn(text, " \t");
    text = *text == '@' ? expand_nickname(text) : text;
    if (!text)
        return FAIL(error, "the nicknames are @yearly, @monthly, @weekly, @daily and @hourly");
    size_t count = 0;
    for (; *text && count < COUNT_OF(fields); count++) {
        starred[count] = *text == '*';
        if (!take_field(&fields[count], &text, sets[count], error))
            return false;
        text += strspn(text, " \t");
    }
    if (*text || count < COUNT_OF(fields))
        return FAIL(
            error,
            "it must have five fields: minute, hour, day of the month, month, day of the week");

    cron->weekdays = (cron->weekdays | cron->weekdays >> 7) & 0x7f;
    cron->either_day = !starred[2] && !starred[4];
    cron->years = (struct selector){.start = 1969, .end = 9999, .period = 1};
    /* A schedule for every hour just keeps its rhythm; any other fires once for each local time. */
    bool every_hour = cron->hours == (UINT64_C(1) << 24) - 1;
    cron->gap = every_hour ? GAP_SKIP : GAP_JUST_AFTER;
    cron->use_early = true;
    cron->use_late = every_hour;
    return true;
}
