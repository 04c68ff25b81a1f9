/* Finds the times that a schedule matches. */
#include "nodesrc/cron.h"

#include "common/base/hash.h"
#include "nodesrc/calendar.h"

static int64_t selector_next(const struct selector *selector, int64_t from)
{
    if (selector->values.count) {
        size_t low = 0;
        for (size_t high = selector->values.count; low < high;) {
            size_t middle = (low + high) / 2;
            if (selector->values.items[middle] < from)
                low = middle + 1;
            else
                high = middle;
        }
        return low < selector->values.count ? selector->values.items[low] : CRON_NEVER;
    }
    int64_t steps =
        from <= selector->start ? 0 : (from - selector->start - 1) / selector->period + 1;
    int64_t value = selector->start + steps * selector->period;
    return value <= selector->end ? value : CRON_NEVER;
}

static bool has(uint64_t set, int64_t value)
{
    return set >> value & 1;
}

/* Saturday gives way to Friday and Sunday to Monday, but never to a day of another month. */
static int nearest_workday(int day, int weekday, int month_length)
{
    if (weekday == 6)
        return day > 1 ? day - 1 : day + 2;
    if (weekday == 0)
        return day < month_length ? day + 1 : day - 2;
    return day;
}

static bool is_nearest_workday(const struct cron *cron, int day, int weekday, int month_length)
{
    for (int named = day - 2; cron->nearest_workdays && named <= day + 2; named++) {
        bool is_listed = named >= 1 && named <= month_length &&
                         (has(cron->nearest_workdays, named) ||
                          (named == month_length && has(cron->nearest_workdays, 0)));
        if (is_listed &&
            nearest_workday(named, (weekday + named - day + 7) % 7, month_length) == day)
            return true;
    }
    return false;
}

static bool matches_day(const struct cron *cron, struct date date, int weekday)
{
    int length =
        (int)(calendar_day(date.year, date.month + 1, 1) - calendar_day(date.year, date.month, 1));
    bool by_day = has(cron->days, date.day) || has(cron->days_from_end, length - date.day) ||
                  is_nearest_workday(cron, date.day, weekday, length);
    bool by_weekday =
        has(cron->weekdays, weekday) || has(cron->weekdays_in_week[(date.day - 1) / 7], weekday) ||
        (length - date.day < 7 && has(cron->weekdays_in_week[CRON_LAST_WEEK], weekday));
    return cron->either_day ? by_day || by_weekday : by_day && by_weekday;
}

/* The first matching day at or after day, in days since the epoch. */
static int64_t next_day(const struct cron *cron, int64_t day)
{
    for (;;) {
        struct date date = calendar_date(day);
        int64_t year = selector_next(&cron->years, date.year);
        if (year == CRON_NEVER)
            return CRON_NEVER;
        if (year != date.year)
            day = calendar_day(year, 1, 1);
        else if (!has(cron->months, date.month))
            day = calendar_day(year, date.month + 1, 1);
        else if (matches_day(cron, date, calendar_weekday(day)))
            return day;
        else
            day++;
    }
}

/* Local times are seconds since the epoch as a wall clock would count them. */
static int64_t next_local(const struct cron *cron, int64_t from)
{
    int64_t first_day = floor_divide(from, DAY_SECONDS);
    for (int64_t day = next_day(cron, first_day); day != CRON_NEVER;
         day = next_day(cron, day + 1)) {
        int64_t minute = day == first_day ? (from - day * DAY_SECONDS + 59) / 60 : 0;
        while (minute < DAY_SECONDS / 60) {
            if (!has(cron->hours, minute / 60))
                minute += 60 - minute % 60;
            else if (has(cron->minutes, minute % 60))
                return day * DAY_SECONDS + minute * 60;
            else
                minute++;
        }
    }
    return CRON_NEVER;
}

/* The first match at or after from that lies within one span of constant offset. */
static int64_t next_in_span(const struct cron *cron, struct span span, int64_t from)
{
    int64_t before =
        span.start == INT64_MIN ? span.offset : zone_span(cron->zone, span.start - 1).offset;
    int64_t after = span.end == INT64_MAX ? span.offset : zone_span(cron->zone, span.end).offset;
    if (cron->gap == GAP_JUST_AFTER && before < span.offset && from == span.start &&
        next_local(cron, from + before) < from + span.offset)
        return from;
    if (!cron->use_late && before > span.offset && from < span.start + before - span.offset)
        from = span.start + before - span.offset;

    int64_t local = next_local(cron, from + span.offset);
    if (local == CRON_NEVER)
        return CRON_NEVER;
    int64_t time = local - span.offset;
    if (time <
        (!cron->use_early && after < span.offset ? span.end - (span.offset - after) : span.end))
        return time;
    bool in_gap = after > span.offset && local < span.end + after;
    return in_gap && cron->gap == GAP_JUST_BEFORE ? span.end - 1 : CRON_NEVER;
}

int64_t cron_next(const struct cron *cron, int64_t from)
{
    from = from < 0 ? 0 : from;
    if (cron->is_epoch)
        return selector_next(&cron->epoch, from);
    while (from <= CRON_LAST_TIME) {
        /* No offset reaches two days, so spans that end before this cannot hold the match. */
        const int64_t margin = 2 * DAY_SECONDS;
        int64_t day = next_day(cron, floor_divide(from - margin, DAY_SECONDS));
        if (day == CRON_NEVER)
            break;
        if (day * DAY_SECONDS - margin > from)
            from = day * DAY_SECONDS - margin;
        struct span span = zone_span(cron->zone, from);
        int64_t time = next_in_span(cron, span, from);
        if (time != CRON_NEVER)
            return time;
        from = span.end;
    }
    return CRON_NEVER;
}

/* It looks ever further back, since the matches since `from` may be billions. */
size_t cron_latest(const struct cron *cron, int64_t from, int64_t to, int64_t *times, size_t most)
{
    size_t count = 0;
    for (int64_t span = 16, start = INT64_MAX; from <= to && count < most && start > from;
         span *= 4) {
        start = to - from > span ? to - span : from;
        count = 0;
        for (int64_t time = cron_next(cron, start); time <= to; time = cron_next(cron, time + 1)) {
            if (count == most)
                memmove(times, times + 1, --count * sizeof *times);
            times[count++] = time;
        }
    }
    return count;
}

void cron_write_next(struct buf *out, const struct cron *cron, int64_t from)
{
    int64_t time = cron_next(cron, from);
    if (time == CRON_NEVER)
        buf_add_text(out, "never");
    for (int count = 0; count < 3 && time != CRON_NEVER; count++) {
        buf_add_text(out, count ? ", " : "");
        zone_write_time(out, cron->zone, time);
        time = cron_next(cron, time + 1);
    }
}

int64_t cron_splay(int64_t splay_sec, const char *host)
{
    return (int64_t)((double)splay_sec * hash_fraction(hash_text(hash_text(0, "splay"), host)));
}

double cron_count(const struct cron *cron, int64_t from, int64_t to)
{
    from = from < 0 ? 0 : from;
    double count = 0;
    if (!cron->is_epoch) {
        int per_day = __builtin_popcountll(cron->minutes) * __builtin_popcountll(cron->hours);
        for (int64_t day = next_day(cron, from / DAY_SECONDS + 2); day < to / DAY_SECONDS - 1;
             day = next_day(cron, day + 1))
            count += per_day;
        return count;
    }
    for (size_t i = 0; i < cron->epoch.values.count; i++)
        count += cron->epoch.values.items[i] >= from && cron->epoch.values.items[i] <= to;
    int64_t first = selector_next(&cron->epoch, from);
    int64_t last = to < cron->epoch.end ? to : cron->epoch.end;
    if (cron->epoch.values.count || first > last)
        return count;
    int64_t steps = (last - first) / cron->epoch.period;
    return (double)steps + 1;
}

bool cron_has_a_date(const struct cron *cron)
{
    /* The calendar repeats within 28 years, leap days and weekdays included. */
    struct cron any_year = *cron;
    any_year.years = (struct selector){.start = 2000, .end = 2027, .period = 1};
    return next_day(&any_year, 0) != CRON_NEVER;
}

void cron_free(struct cron *cron)
{
    ARRAY_FREE(cron->epoch.values);
    ARRAY_FREE(cron->years.values);
    zone_free(cron->zone);
}
