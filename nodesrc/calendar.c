/* gmtime and timegm would do, but they count leap seconds if TZ names a zone that has them. */
#include "nodesrc/calendar.h"

#include "common/base/text.h"

#include <string.h>

int64_t floor_divide(int64_t value, int64_t divisor)
{
    return value / divisor - (value % divisor < 0);
}

static int64_t leap_years_through(int64_t year)
{
    return floor_divide(year, 4) - floor_divide(year, 100) + floor_divide(year, 400);
}

int64_t calendar_day(int64_t year, int month, int day)
{
    static const int before_month[] = {0, 31, 59, 90, 120, 151, 181, 212, 243, 273, 304, 334, 365};
    int64_t leap_days = leap_years_through(month > 2 ? year : year - 1) - leap_years_through(1969);
    return (year - 1970) * 365 + leap_days + before_month[month - 1] + day - 1;
}

struct date calendar_date(int64_t day)
{
    /* 400 years have 146,097 days. The estimate is at most a year off. */
    struct date date = {1970 + floor_divide(day * 400, 146097) + 1, 12, 1};
    while (calendar_day(date.year, 1, 1) > day)
        date.year--;
    while (calendar_day(date.year, date.month, 1) > day)
        date.month--;
    date.day += (int)(day - calendar_day(date.year, date.month, 1));
    return date;
}

int calendar_weekday(int64_t day)
{
    int64_t since_sunday = day + 4;
    return (int)(since_sunday - floor_divide(since_sunday, 7) * 7);
}

static int find_name(const char *const *names, int count, const char *name, size_t length)
{
    for (int i = 0; i < count; i++)
        if (length >= 3 && strncasecmp(names[i], name, length) == 0)
            return i;
    return -1;
}

int calendar_month_named(const char *name, size_t length)
{
    static const char *const names[] = {"january",   "february", "march",    "april",
                                        "may",       "june",     "july",     "august",
                                        "september", "october",  "november", "december"};
    int index = find_name(names, COUNT_OF(names), name, length);
    return index < 0 ? -1 : index + 1;
}

static const char *const weekday_names[] = {"Sunday",   "Monday", "Tuesday", "Wednesday",
                                            "Thursday", "Friday", "Saturday"};

const char *calendar_weekday_name(int weekday)
{
    return weekday_names[weekday];
}

int calendar_weekday_named(const char *name, size_t length)
{
    return find_name(weekday_names, COUNT_OF(weekday_names), name, length);
}

/* Advances past what joins the two ends of a range, if that comes next. */
static bool take_dash(const char **text)
{
    static const char *const dashes[] = {"-", "\u2013", "\u2014", "..", "to ", "through "};
    const char *at = *text + strspn(*text, " ");
    for (size_t i = 0; i < COUNT_OF(dashes); i++) {
        if (strncasecmp(at, dashes[i], strlen(dashes[i])) == 0) {
            at += strlen(dashes[i]);
            *text = at + strspn(at, " ");
            return true;
        }
    }
    return false;
}

/* Advances past one day, range or word for several days, and gives its set; or gives 0. */
static unsigned take_weekdays(const char **text)
{
    enum { WEEK = 0x7f, WEEKEND = 0x41 };
    const char *word = *text;
    size_t length = text_count_letters(word);
    *text += length;
    if (text_is_among(word, length, "weekday weekdays"))
        return WEEK & ~WEEKEND;
    if (text_is_among(word, length, "weekend weekends"))
        return WEEKEND;
    if (text_is_among(word, length, "all daily"))
        return WEEK;
    int day = calendar_weekday_named(word, length);
    int last = day;
    if (take_dash(text)) {
        last = calendar_weekday_named(*text, text_count_letters(*text));
        *text += text_count_letters(*text);
    }
    if (day < 0 || last < 0)
        return 0;
    unsigned days = 1U << last;
    for (; day != last; day = (day + 1) % 7)
        days |= 1U << day;
    return days;
}

bool calendar_parse_weekdays(const char *text, unsigned *days)
{
    text += strspn(text, " ");
    do {
        unsigned more = take_weekdays(&text);
        if (!more)
            return false;
        *days |= more;
        text += strspn(text, " ,;");
        text += strncasecmp(text, "and ", 4) == 0 ? 4 : 0;
    } while (*text);
    return true;
}
