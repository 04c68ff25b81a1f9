/* Times, sizes, days and moments, as people type them. */
#include "tests/unit/unit.h"

#include "common/base/clock.h"
#include "common/base/units.h"
#include "nodesrc/calendar.h"

#include <math.h>

#define REFUSED (-1)

struct sample {
    const char *text;
    double value;
};

static void assert_samples(bool (*read)(const char *, double *), const struct sample *samples,
                           size_t count)
{
    for (size_t i = 0; i < count; i++) {
        double value = 0;
        if (!read(samples[i].text, &value))
            value = REFUSED;
        if (fabs(value - samples[i].value) > 1e-9)
            fail_msg("\"%s\" gives %f, not %f", samples[i].text, value, samples[i].value);
    }
}

static void a_time_has_one_meaning_or_is_refused(void **state)
{
    static const struct sample samples[] = {
        {"90", 90},
        {" 0.5 ", 0.5},
        {"90s", 90},
        {"250ms", 0.25},
        {"10\u00a0MIN", 600},
        {"1.5h", 5400},
        {"1h30m", 5400},
        {"1H 30M", 5400},
        {"1 hour and 30 minutes", 5400},
        {"2 days, 1 hr", 176400},
        {"1w", 604800},
        {"0d", 0},
        {"01:30:00", 5400},
        {"100:00:01", 360001},
        {"PT90M", 5400},
        {"P1DT1S", 86401},
        {"", REFUSED},
        {"h", REFUSED},
        {"P", REFUSED},
        {"1h30", REFUSED},
        {"1:30", REFUSED},
        {"1:60:00", REFUSED},
        {"1,5h", REFUSED},
        {"1m1m", REFUSED},
        {"1m 1h", REFUSED},
        {"1 month", REFUSED},
        {"P1M", REFUSED},
        {"-5m", REFUSED},
        {"1h-5m", REFUSED},
        {"5 mb", REFUSED},
        {"inf", REFUSED},
        {"1e300w", REFUSED},
    };
    assert_samples(duration_parse, samples, COUNT_OF(samples));
}

static void a_size_has_one_meaning_or_is_refused(void **state)
{
    static const struct sample samples[] = {
        {"7", 7},         {"7 bytes", 7},  {"1k", 1024},           {"1kB", 1024},
        {"2gb", 0x1p31},  {"2Gi", 0x1p31}, {"1.5 GIB ", 0x1.8p30}, {"1 terabyte", 0x1p40},
        {"", REFUSED},    {"G", REFUSED},  {"1,5G", REFUSED},      {"1Mbit", REFUSED},
        {"-1k", REFUSED}, {"5%", REFUSED}, {"1G 1M", REFUSED},
    };
    assert_samples(size_parse, samples, COUNT_OF(samples));
}

static bool parse_days(const char *text, double *value)
{
    unsigned days = 0;
    bool ok = calendar_parse_weekdays(text, &days);
    *value = days;
    return ok;
}

static void days_come_as_ranges_and_lists(void **state)
{
    static const struct sample samples[] = {
        {"sun", 0x01},
        {"mon-fri", 0x3e},
        {"Monday to Friday", 0x3e},
        {"Mon \u2013 Fri", 0x3e},
        {"mon..fri", 0x3e},
        {"weekdays", 0x3e},
        {"weekends", 0x41},
        {"Sat, Sun", 0x41},
        {"sat and sun", 0x41},
        {"tues thurs", 0x14},
        {"fri-mon", 0x63},
        {"mon-tue,sat", 0x46},
        {"", REFUSED},
        {"1-5", REFUSED},
        {"mon-", REFUSED},
        {"mon-wed-fri", REFUSED},
        {"t", REFUSED},
        {"month", REFUSED},
    };
    assert_samples(parse_days, samples, COUNT_OF(samples));
}

static bool parse_moment(const char *text, double *value)
{
    int64_t wall_ms = 0;
    bool ok = clock_parse(text, &wall_ms);
    *value = (double)wall_ms / 1000;
    return ok;
}

static void a_moment_is_in_utc_unless_it_has_an_offset(void **state)
{
    static const struct sample samples[] = {
        {"86400", 86400},
        {"1970-01-02", 86400},
        {"1970-01-02T00:01Z", 86460},
        {"1970-01-02 00:00:01.5 UTC", 86401.5},
        {"1970-01-02 02:00:00+02", 86400},
        {"1970-01-01T18:30-05:30", 86400},
        {"1970-02-30", REFUSED},
        {"01/02/1970", REFUSED},
        {"12:30:00", REFUSED},
        {"1970-01-02 00:00 CET", REFUSED},
    };
    assert_samples(parse_moment, samples, COUNT_OF(samples));
}

SUITE(suite_values, TEST(a_time_has_one_meaning_or_is_refused),
      TEST(a_size_has_one_meaning_or_is_refused), TEST(days_come_as_ranges_and_lists),
      TEST(a_moment_is_in_utc_unless_it_has_an_offset));
