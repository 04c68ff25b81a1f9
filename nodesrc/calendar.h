/* The Gregorian calendar, in days since 1970-01-01, with no time zone. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define DAY_SECONDS INT64_C(86400)

struct date {
    int64_t year;
    int month, day; /* from 1 */
};

int64_t floor_divide(int64_t value, int64_t divisor);
/* Month 13 is the next year's January. */
int64_t calendar_day(int64_t year, int month, int day);
struct date calendar_date(int64_t day);
/* Sunday is 0. */
int calendar_weekday(int64_t day);
const char *calendar_weekday_name(int weekday);

/* The number of a month or a weekday by its English name or at least three letters of it, or -1. */
int calendar_month_named(const char *name, size_t length);
int calendar_weekday_named(const char *name, size_t length);
/* Sets a bit in days for each weekday of a text such as "mon-fri", "Sat, Sun" or "weekends". */
bool calendar_parse_weekdays(const char *text, unsigned *days);
