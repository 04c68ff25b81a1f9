#include "nodesrc/zone_rule.h"

#include "nodesrc/calendar.h"

#include <ctype.h>

static bool take(const char **text, char expected)
{
    bool found = **text == expected;
    *text += found;
    return found;
}

static bool take_number(const char **text, int64_t least, int64_t most, int64_t *number)
{
    const char *start = *text;
    for (*number = 0; isdigit((unsigned char)**text) && *number <= most; ++*text)
        *number = *number * 10 + (**text - '0');
    return *text > start && *number >= least && *number <= most;
}

static bool take_abbreviation(const char **text)
{
    const char *start = *text;
    if (take(text, '<')) {
        *text += strcspn(*text, ">");
        return take(text, '>');
    }
    while (isalpha((unsigned char)**text))
        ++*text;
    return *text - start >= 3;
}

/* [+-]hh[:mm[:ss]] */
static bool take_time(const char **text, int64_t most_hours, int64_t *seconds)
{
    int sign = !take(text, '+') && take(text, '-') ? -1 : 1;
    int64_t parts[3] = {0};
    bool ok = take_number(text, 0, most_hours, &parts[0]);
    for (int i = 1; ok && i < 3 && take(text, ':'); i++)
        ok = take_number(text, 0, 59, &parts[i]);
    *seconds = sign * (parts[0] * 3600 + parts[1] * 60 + parts[2]);
    return ok;
}

/* POSIX counts westwards. */
static bool take_offset(const char **text, int64_t *offset)
{
    bool ok = take_time(text, 24, offset);
    *offset = -*offset;
    return ok;
}

static bool take_change(const char **text, struct zone_change *change)
{
    if (!take(text, ','))
        return false;
    *change = (struct zone_change){.form = (char)(take(text, 'M')   ? 'M'
                                                  : take(text, 'J') ? 'J'
                                                                    : 'D'),
                                   .seconds = 7200};
    bool ok = change->form == 'M' ? take_number(text, 1, 12, &change->month) && take(text, '.') &&
                                        take_number(text, 1, 5, &change->week) && take(text, '.') &&
                                        take_number(text, 0, 6, &change->day)
                                  : take_number(text, change->form == 'J', 365, &change->day);
    return ok && (!take(text, '/') || take_time(text, 167, &change->seconds));
}

bool zone_rule_parse(const char *text, struct zone_rule *rule)
{
    *rule = (struct zone_rule){0};
    if (!take_abbreviation(&text) || !take_offset(&text, &rule->standard))
        return false;
    rule->has_summer = *text != '\0';
    if (!rule->has_summer)
        return true;
    rule->summer = rule->standard + 3600;
    if (!take_abbreviation(&text) || (*text && *text != ',' && !take_offset(&text, &rule->summer)))
        return false;
    /* Without dates, the C libraries use those of the United States. */
    text = *text ? text : ",M3.2.0,M11.1.0";
    return take_change(&text, &rule->to_summer) && take_change(&text, &rule->to_standard) && !*text;
}

static int64_t change_time(const struct zone_change *change, int64_t year, int64_t offset_before)
{
    int64_t day = calendar_day(year, 1, 1) + change->day;
    if (change->form == 'J') {
        day = change->day < 60 ? day - 1 : calendar_day(year, 3, 1) + change->day - 60;
    } else if (change->form == 'M') {
        day = calendar_day(year, (int)change->month, 1);
        day += (change->day - calendar_weekday(day) + 7) % 7 + 7 * (change->week - 1);
        if (day >= calendar_day(year, (int)change->month + 1, 1))
            day -= 7;
    }
    return day * DAY_SECONDS + change->seconds - offset_before;
}

static void narrow(struct span *span, int64_t time, int64_t change, int64_t offset_after)
{
    if (change <= time && change >= span->start) {
        span->start = change;
        span->offset = offset_after;
    } else if (change > time && change < span->end) {
        span->end = change;
    }
}

struct span zone_rule_span(const struct zone_rule *rule, int64_t time)
{
    struct span span = {INT64_MIN, INT64_MAX, rule->standard};
    int64_t this_year = calendar_date(floor_divide(time, DAY_SECONDS)).year;
    for (int64_t year = this_year - 2; rule->has_summer && year <= this_year + 2; year++) {
        narrow(&span, time, change_time(&rule->to_summer, year, rule->standard), rule->summer);
        narrow(&span, time, change_time(&rule->to_standard, year, rule->summer), rule->standard);
    }
    return span;
}
