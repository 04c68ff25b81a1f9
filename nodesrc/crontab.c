#include "nodesrc/crontab.h"

#include "common/base/text.h"
#include "nodesrc/calendar.h"

#include <ctype.h>
#include <strings.h>

enum { MINUTE, HOUR, DAY, MONTH, WEEKDAY, FIELDS };

#define EVERY_HOUR ((UINT64_C(1) << 24) - 1)

static const struct field {
    const char *name;
    int least, most;
    int (*named)(const char *name, size_t length);
} fields[FIELDS] = {
    {"minute", 0, 59, NULL},
    {"hour", 0, 23, NULL},
    {"day of the month", 1, 31, NULL},
    {"month", 1, 12, calendar_month_named},
    {"day of the week", 0, 7, calendar_weekday_named},
};

/* Advances past a character, in either case, if it comes next. */
static bool take(const char **text, char expected)
{
    bool found = toupper((unsigned char)**text) == expected;
    *text += found;
    return found;
}

/* Gives -1 if there are no digits. */
static int take_number(const char **text)
{
    const char *start = *text;
    int value = 0;
    for (; isdigit((unsigned char)**text) && value < 1000; ++*text)
        value = value * 10 + (**text - '0');
    return *text > start ? value : -1;
}

/* A number or a name, or -1. No weekday ends in L, so the L of FRIL is left. */
static int take_value(int field, const char **text)
{
    const char *start = *text;
    size_t length = text_count_letters(start);
    if (!length || !fields[field].named)
        return take_number(text);
    length -= field == WEEKDAY && toupper((unsigned char)start[length - 1]) == 'L';
    *text += length;
    return fields[field].named(start, length);
}

/* One of *, A and A-B, each with an optional /STEP. A range such as 22-2 goes round. */
static bool parse_range(int field, const char *text, uint64_t *set)
{
    int least = fields[field].least;
    int most = fields[field].most;
    int first = least;
    int last = most;
    if (!take(&text, '*')) {
        first = take_value(field, &text);
        last = take(&text, '-') ? take_value(field, &text) : *text == '/' ? most : first;
        /* As in fri-sun. */
        last = field == WEEKDAY && first > 0 && last == 0 ? 7 : last;
    }
    int step = take(&text, '/') ? take_number(&text) : 1;
    if (*text || first < least || first > most || last < least || last > most || step < 1 ||
        (first > last && step > 1))
        return false;
    for (int value = 0; value <= most; value++)
        if (first > last ? value >= first || (value >= least && value <= last)
                         : value >= first && value <= last && (value - first) % step == 0)
            *set |= UINT64_C(1) << value;
    return true;
}

/* L, L-3, LW or 15W. */
static bool parse_special_day(struct cron *cron, const char *text)
{
    bool is_last = take(&text, 'L');
    int number = !is_last || take(&text, '-') ? take_number(&text) : 0;
    bool is_workday = take(&text, 'W');
    if (*text || number < 0 || number > 31)
        return false;
    if (is_workday && is_last == (number == 0))
        cron->nearest_workdays |= UINT32_C(1) << number;
    else if (!is_workday && is_last)
        cron->days_from_end |= UINT32_C(1) << number;
    else
        return false;
    return true;
}

/* mon#2, or friL. */
static bool parse_special_weekday(struct cron *cron, const char *text)
{
    int weekday = take_value(WEEKDAY, &text);
    bool is_last = take(&text, 'L');
    int week = !is_last && take(&text, '#') ? take_number(&text) : 0;
    if (*text || weekday < 0 || weekday > 7 || (!is_last && (week < 1 || week > 5)))
        return false;
    cron->weekdays_in_week[is_last ? CRON_LAST_WEEK : week - 1] |= (uint8_t)(1U << weekday % 7);
    return true;
}

static const char *advice_for(int field, const char *text)
{
    if (strchr(text, '~') || (*text == 'H' && !isalpha((unsigned char)text[1])))
        return "; to give each host a time of its own, write a number and set \"splay_sec\"";
    if (strchr(text, '?'))
        return "; write * for any value";
    if (field == WEEKDAY && strpbrk(text, "Ll#"))
        return "; the last Friday of a month is friL, and its second Monday is mon#2";
    if (field == DAY && strpbrk(text, "LlWw"))
        return "; the last day is L, the one before is L-1, and the workday nearest the 15th is "
               "15W";
    if (strchr(text, '#'))
        return "; # belongs in the day of the week, as in mon#2";
    if (field == HOUR && strcmp(text, "24") == 0)
        return "; midnight is 0";
    return strchr(text, '-') && strchr(text, '/') ? "; a range with a step must ascend" : "";
}

static bool parse_field(struct cron *cron, int field, const char *text, struct error *error)
{
    uint64_t *sets[] = {&cron->minutes, &cron->hours, &cron->days, &cron->months, &cron->weekdays};
    char *items =
        xstrdup((field == DAY || field == WEEKDAY) && strcmp(text, "?") == 0 ? "*" : text);
    char *rest = items;
    bool ok = true;
    for (const char *item; ok && (item = strsep(&rest, ","));)
        ok = parse_range(field, item, sets[field]) ||
             (field == DAY && parse_special_day(cron, item)) ||
             (field == WEEKDAY && parse_special_weekday(cron, item));
    free(items);
    return ok || FAIL(error, "\"%.80s\" is not a valid %s; values are %d to %d%s", text,
                      fields[field].name, fields[field].least, fields[field].most,
                      advice_for(field, text));
}

static char *doubt_step(int field, const char *text)
{
    int64_t step;
    int span = field == WEEKDAY ? 7 : fields[field].most - fields[field].least + 1;
    if (!text_starts_with(text, "*/") || !text_to_integer(text + 2, &step) ||
        (step <= span && (field > HOUR || span % step == 0)))
        return NULL;
    return xformat("the %s %s counts from %d again each %s, so the gaps are not all %s; for even "
                   "gaps, a job's schedule takes \"every_sec\"",
                   fields[field].name, text, fields[field].least,
                   (const char *[]){"hour", "day", "month", "year", "week"}[field], text + 2);
}

static char *doubt(const struct cron *cron, char *const *words)
{
    if (strcmp(words[MINUTE], "*") == 0 && cron->hours != EVERY_HOUR && !strchr(words[HOUR], '-'))
        return xstrdup(
            "it runs every minute of that hour; for once, write 0 as the minute, and for "
            "every minute, 0-59");
    for (int field = 0; field < FIELDS; field++) {
        char *text = doubt_step(field, words[field]);
        if (text)
            return text;
    }
    if (cron->either_day && !strchr(words[DAY], ','))
        return xstrdup("it runs on that day of the month and also on every such weekday; the first "
                       "Monday of a month is * as the day and mon#1 as the weekday");
    if (strcmp(words[DAY], "31") == 0 && strcmp(words[MONTH], "*") == 0)
        return xstrdup("it skips the months that have no 31st; the last day of each is L");
    if (isdigit((unsigned char)*words[WEEKDAY]) &&
        (*words[DAY] == '?' || strpbrk(words[WEEKDAY], "Ll#")))
        return xstrdup("1 is Monday here, but Sunday in Quartz and on AWS; write the day's name");
    return NULL;
}

static const char *expand_nickname(const char *text)
{
    static const char *const nicknames[][2] = {
        {"yearly annually", "0 0 1 1 *"}, {"monthly", "0 0 1 * *"}, {"weekly", "0 0 * * 0"},
        {"daily midnight", "0 0 * * *"},  {"hourly", "0 * * * *"},
    };
    size_t length = strlen(text);
    const char *word = text_trim(text, &length);
    length -= take(&word, '@');
    for (size_t i = 0; i < COUNT_OF(nicknames); i++)
        if (text_is_among(word, length, nicknames[i][0]))
            return nicknames[i][1];
    return text;
}

static size_t word_length(const char *text)
{
    size_t length = 0;
    while (text[length] && text_skip_spaces(text + length) == text + length)
        length++;
    return length;
}

/* Returns what follows CRON_TZ=ZONE, or all of the text. */
static const char *take_zone(const char *text, char **zone)
{
    text = text_skip_spaces(text);
    size_t name_length = strcspn(text, "=");
    if (!text[name_length] || !text_is_among(text, name_length, "CRON_TZ TZ"))
        return text;
    text += name_length + 1;
    size_t length = word_length(text);
    size_t quotes = length > 1 && strchr("\"'", *text) && text[length - 1] == *text;
    *zone = xstrndup(text + quotes, length - 2 * quotes);
    return text + length;
}

static bool parse_fields(struct cron *cron, char *const *words, struct crontab_notes *notes,
                         struct error *error)
{
    for (int field = 0; field < FIELDS; field++)
        if (!parse_field(cron, field, words[field], error))
            return false;
    cron->weekdays = (cron->weekdays | cron->weekdays >> 7) & 0x7f;
    cron->either_day = !strchr("*?", *words[DAY]) && !strchr("*?", *words[WEEKDAY]);
    cron->years = (struct selector){.start = 1969, .end = 9999, .period = 1};
    /* A schedule for every hour just keeps its rhythm; any other fires once for each local time. */
    cron->gap = cron->hours == EVERY_HOUR ? GAP_SKIP : GAP_JUST_AFTER;
    cron->use_early = true;
    cron->use_late = cron->hours == EVERY_HOUR;
    notes->doubt = doubt(cron, words);
    return true;
}

bool crontab_parse(struct cron *cron, const char *text, struct crontab_notes *notes,
                   struct error *error)
{
    struct strings words = {0};
    text = expand_nickname(take_zone(text, &notes->zone));
    while (*(text = text_skip_spaces(text))) {
        strings_take(&words, xstrndup(text, word_length(text)));
        text += word_length(text);
    }
    bool ok = words.count == FIELDS ? parse_fields(cron, words.items, notes, error)
                                    : crontab_refuse(&words, error);
    strings_free(&words);
    return ok;
}
