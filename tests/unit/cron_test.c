#include "tests/unit/unit.h"

#include "common/base/clock.h"
#include "nodesrc/calendar.h"
#include "nodesrc/cron.h"

#include <time.h>

#define FIXES(forward, back) "\"dst_fixes\": [\"" forward "\", \"repeat_use_" back "\"]"
#define USUAL_FIXES FIXES("skip", "both")

static int64_t utc(const char *text)
{
    struct tm fields = {0};
    assert_non_null(strptime(text, "%Y-%m-%dT%H:%M:%S", &fields));
    return timegm(&fields);
}

/* expected is the first matches at or after from, in UTC, each followed by a space; "never " may
 * end it. */
static void assert_matches(const char *schedule, const char *zone, const char *from,
                           const char *expected)
{
    struct json *value = parse(schedule);
    struct json *zone_name = json_add_string(NULL, NULL, zone);
    struct problems problems = {0};
    struct cron cron = {0};
    cron_read(&cron, value, zone_name, &problems);
    assert_int_equal(problems.list.count, 0);
    struct buf found = {0};
    for (int64_t time = utc(from) - 1; found.length < strlen(expected) && time != CRON_NEVER;) {
        time = cron_next(&cron, time + 1);
        buf_format(&found, "%.19s ", time == CRON_NEVER ? "never" : clock_format(time * 1000).text);
    }
    assert_string_equal(found.data, expected);
    buf_free(&found);
    cron_free(&cron);
    json_free(zone_name);
    json_free(value);
}

static void epoch_items_take_values_lists_and_ranges(void **state)
{
    const char *start = "1970-01-01T00:00:00";
    assert_matches("{\"epoch\": {\"start\": 45, \"period\": 120}}", "UTC", start,
                   "1970-01-01T00:00:45 1970-01-01T00:02:45 1970-01-01T00:04:45 ");
    assert_matches("{\"epoch\": [9, 3]}", "UTC", start,
                   "1970-01-01T00:00:03 1970-01-01T00:00:09 never ");
    assert_matches("{\"epoch\": {\"start\": 1, \"end\": 3, \"period\": \"2\"}}", "UTC", start,
                   "1970-01-01T00:00:01 1970-01-01T00:00:03 never ");
}

static void standard_items_combine_their_fields(void **state)
{
    const char *start = "2030-01-01T00:00:01"; /* a Tuesday */
    assert_matches("{\"minute\": 5, \"hour\": 1, \"day_of_week\": 1, " USUAL_FIXES "}", "UTC",
                   start, "2030-01-06T01:05:00 2030-01-13T01:05:00 ");
    assert_matches("{\"minute\": 0, \"hour\": 0, \"day_of_week\": {\"start\": \"FRI\", \"end\": "
                   "\"saturday\"}, " USUAL_FIXES "}",
                   "UTC", start, "2030-01-04T00:00:00 2030-01-05T00:00:00 2030-01-11T00:00:00 ");
    assert_matches("{\"minute\": 0, \"hour\": 0, \"day_of_month\": 31, " USUAL_FIXES "}", "UTC",
                   start, "2030-01-31T00:00:00 2030-03-31T00:00:00 ");
    assert_matches("{\"minute\": 0, \"hour\": 0, \"day_of_month\": 29, \"month\": \"feb\", "
                   "\"year\": {\"start\": 2095, \"end\": 2105}, " USUAL_FIXES "}",
                   "UTC", start, "2096-02-29T00:00:00 2104-02-29T00:00:00 never ");
    assert_matches("{\"minute\": {\"period\": 25}, " USUAL_FIXES "}", "Asia/Kathmandu", start,
                   "2030-01-01T00:05:00 2030-01-01T00:15:00 2030-01-01T00:40:00 ");
}

/* In 2030, New York goes from 02:00 to 03:00 on 10 March (07:00 UTC), and back to 01:00 on 3
 * November (06:00 UTC). */
static void dst_fixes_decide_about_the_gap_and_the_repeated_hour(void **state)
{
    const char *zone = "America/New_York";
    assert_matches("{\"minute\": [10, 40], \"hour\": 2, " FIXES("skip", "both") "}", zone,
                   "2030-03-10T00:00:00", "2030-03-11T06:10:00 ");
    assert_matches("{\"minute\": [10, 40], \"hour\": 2, " FIXES("unskip", "both") "}", zone,
                   "2030-03-10T06:59:30", "2030-03-10T06:59:59 2030-03-11T06:10:00 ");
    const char *autumn = "2030-11-03T00:00:00";
    assert_matches("{\"minute\": 30, \"hour\": 1, " FIXES("skip", "only_early") "}", zone, autumn,
                   "2030-11-03T05:30:00 2030-11-04T06:30:00 ");
    assert_matches("{\"minute\": 30, \"hour\": 1, " FIXES("skip", "only_late") "}", zone, autumn,
                   "2030-11-03T06:30:00 2030-11-04T06:30:00 ");
    assert_matches("{\"minute\": 30, \"hour\": 1, " FIXES("skip", "both") "}", zone, autumn,
                   "2030-11-03T05:30:00 2030-11-03T06:30:00 2030-11-04T06:30:00 ");
}

static void a_crontab_string_fires_once_across_both_clock_changes(void **state)
{
    const char *zone = "America/New_York";
    assert_matches("\"30 2 * * *\"", zone, "2030-03-09T00:00:00",
                   "2030-03-09T07:30:00 2030-03-10T07:00:00 2030-03-11T06:30:00 ");
    assert_matches("\"30 1 * * *\"", zone, "2030-11-03T00:00:00",
                   "2030-11-03T05:30:00 2030-11-04T06:30:00 ");
    assert_matches("\"@hourly\"", zone, "2030-11-03T04:30:00",
                   "2030-11-03T05:00:00 2030-11-03T06:00:00 2030-11-03T07:00:00 ");
    assert_matches("\"@hourly\"", zone, "2030-03-10T05:30:00",
                   "2030-03-10T06:00:00 2030-03-10T07:00:00 2030-03-10T08:00:00 ");
    /* Santiago has no midnight on 8 September 2030. */
    assert_matches("\"@daily\"", "America/Santiago", "2030-09-07T00:00:00",
                   "2030-09-07T04:00:00 2030-09-08T04:00:00 2030-09-09T03:00:00 ");
}

static void a_crontab_string_has_crontabs_days(void **state)
{
    const char *start = "2030-01-01T00:00:01";
    const char *sundays = "2030-01-06T02:30:00 2030-01-13T02:30:00 ";
    assert_matches("\"30 2 * * sun\"", "UTC", start, sundays);
    assert_matches("\"30 2 * * 0\"", "UTC", start, sundays);
    assert_matches("\" 30\\t2 * * 7 \"", "UTC", start, sundays);
    /* Either day field is enough, unless one of them starts with a star. */
    assert_matches("\"0 0 2,9 * mon\"", "UTC", start,
                   "2030-01-02T00:00:00 2030-01-07T00:00:00 2030-01-09T00:00:00 ");
    assert_matches("\"0 0 */2 * mon\"", "UTC", start, "2030-01-07T00:00:00 2030-01-21T00:00:00 ");
    assert_matches("\"10-30/20 4 1 feb-mar *\"", "UTC", start,
                   "2030-02-01T04:10:00 2030-02-01T04:30:00 2030-03-01T04:10:00 ");
}

static void the_forms_of_other_schedulers_have_their_meaning(void **state)
{
    static const char *const cases[][2] = {
        {"\"0 2 ? * MON\"", "2030-01-07T02:00:00 2030-01-14T02:00:00 "},
        {"\"0\u00a02 9 * ?\"", "2030-01-09T02:00:00 2030-02-09T02:00:00 "},
        {"\"0 2 L * *\"", "2030-01-31T02:00:00 2030-02-28T02:00:00 2030-03-31T02:00:00 "},
        {"\"0 2 l feb *\"", "2030-02-28T02:00:00 2031-02-28T02:00:00 2032-02-29T02:00:00 "},
        {"\"0 2 15,L-2 * *\"", "2030-01-15T02:00:00 2030-01-29T02:00:00 2030-02-15T02:00:00 "},
        /* In 2030, 31 March, 30 June and 1 September are Sundays; 1 and 15 June are Saturdays. */
        {"\"0 2 LW mar,apr *\"", "2030-03-29T02:00:00 2030-04-30T02:00:00 "},
        {"\"0 2 1W,15W,30W jun *\"",
         "2030-06-03T02:00:00 2030-06-14T02:00:00 2030-06-28T02:00:00 "},
        {"\"0 2 1W sept *\"", "2030-09-02T02:00:00 "},
        {"\"0 2 * * mon#2\"", "2030-01-14T02:00:00 2030-02-11T02:00:00 "},
        {"\"0 2 ? * TUE#5\"", "2030-01-29T02:00:00 2030-04-30T02:00:00 "},
        {"\"0 2 * * FRIL\"", "2030-01-25T02:00:00 2030-02-22T02:00:00 "},
        {"\"0 23-1 * * *\"", "2030-01-01T01:00:00 2030-01-01T23:00:00 2030-01-02T00:00:00 "},
        {"\"0 2 * * sat-mon\"",
         "2030-01-05T02:00:00 2030-01-06T02:00:00 2030-01-07T02:00:00 2030-01-12T02:00:00 "},
        {"\"Daily\"", "2030-01-02T00:00:00 "},
        {"{\"minute\": \"0\", \"hour\": 0, \"day_of_week\": \"sat-sun\", " USUAL_FIXES "}",
         "2030-01-05T00:00:00 2030-01-06T00:00:00 2030-01-12T00:00:00 "},
        {"{\"epoch\": {\"period\": \"1h30m\"}}", "2030-01-01T01:30:00 "},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++)
        assert_matches(cases[i][0], "UTC", "2030-01-01T00:00:01", cases[i][1]);
}

static void a_zone_is_an_offset_or_a_name_in_any_case(void **state)
{
    static const struct {
        const char *name;
        int minutes;
        bool misleads;
    } cases[] = {
        {"utc", 0, false},           {"Z", 0, false},
        {"europe/PARIS", 60, false}, {"America/New York", -300, false},
        {"+02:00", 120, false},      {"-0330", -210, false},
        {"+9", 540, false},          {"JST-9", 540, false},
        {"EST5", -300, false},       {"GMT+0", 0, false},
        {"UTC+2", -120, true},       {"utc-5:30", 330, true},
        {"Etc/GMT+2", -120, true},   {"etc/gmt-2", 120, true},
        {"CET+1", -60, true},        {"EST-5", 300, true},
    };
    struct error error;
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct zone *zone = zone_load(cases[i].name, &error);
        assert_non_null(zone);
        assert_int_equal(zone_span(zone, utc("2030-01-01T00:00:00")).offset, cases[i].minutes * 60);
        assert_int_equal(zone_is_misleading(zone, cases[i].name, &error), cases[i].misleads);
        zone_free(zone);
    }
    static const char *const bad[] = {"+", "+25", "+2:5", "+02:60", "+200", "Europe", "PST", ""};
    for (size_t i = 0; i < COUNT_OF(bad); i++)
        assert_null(zone_load(bad[i], &error));
}

static void bad_schedules_are_refused_with_the_cause(void **state)
{
    static const char *const cases[][2] = {
        {"{\"minute\": 0}", "dst_fixes"},
        {"{\"hour\": 0, " USUAL_FIXES "}", "\"minute\""},
        {"{\"minute\": 60, " USUAL_FIXES "}", "from 0 to 59"},
        {"{\"minute\": \"five\", " USUAL_FIXES "}", "from 0 to 59"},
        {"{\"minute\": {\"period\": 59}, " USUAL_FIXES "}", "from 1 to 58"},
        {"{\"minute\": {\"start\": 9, \"end\": 3}, " USUAL_FIXES "}", "do not wrap"},
        {"{\"minute\": 0, \"huor\": 1, " USUAL_FIXES "}", "did you mean \"hour\""},
        {"{\"minute\": 0, \"day_of_week\": 0, " USUAL_FIXES "}", "1 is Sunday"},
        {"{\"minute\": 0, \"month\": \"se\", " USUAL_FIXES "}", "English names"},
        {"{\"minute\": 0, \"day_of_week\": 1, \"day_of_month\": 1, " USUAL_FIXES "}", "both"},
        {"{\"minute\": 0, \"day_of_month\": 31, \"month\": 4, " USUAL_FIXES "}", "does not exist"},
        {"{\"minute\": 0, \"dst_fixes\": [\"skip\", \"unskip\"]}", "needs one of"},
        {"{\"epoch\": 5, \"minute\": 0}", "no other key"},
        {"\"* * * *\"", "five fields"},
        {"\"0 24 * * *\"", "\"24\" is not a valid hour"},
        {"\"*/0 * * * *\"", "not a valid minute"},
        {"\"@nightly\"", "nicknames"},
        {"\"@reboot\"", "a job with no schedule"},
        {"\"0 0 2 ? * * *\"", "write \"0 2 * * *\""},
        {"\"0 15 10 ? * 2-6 *\"", "write \"15 10 * * Mon-Fri\""},
        {"\"0 15 10 ? * 6#3 2030\"", "write \"15 10 * * Fri#3\"; only a cron item"},
        {"\"0 30 2 * * SUN\"", "the first is the second, write \"30 2 * * SUN\""},
        {"\"0 30 2 * * 1\"", "\"30 2 * * Mon\" for a line of Spring's, or \"30 2 * * Sun\""},
        {"\"*/10 * * * * *\"", "every_sec"},
        {"\"0 18 ? * 2 *\"", "as on AWS, write \"0 18 * * Mon\""},
        {"\"cron(0 12 * * ? *)\"", "write \"0 12 * * *\""},
        {"\"30 2 * * 1 /usr/bin/backup\"", "write \"30 2 * * Mon\", and give the command"},
        {"\"@every 1h30m\"", "{\"every_sec\": \"1h30m\"}"},
        {"\"rate(5 minutes)\"", "{\"every_sec\": \"5 minutes\"}"},
        {"\"02:30\"", "write \"30 2 * * *\""},
        {"\"H 2 * * *\"", "splay_sec"},
        {"\"0 2 * * L\"", "friL"},
        {"\"0 2 * * mon#6\"", "mon#2"},
        {"\"0 2 0W * *\"", "15W"},
        {"\"0 22-4/2 * * *\"", "must ascend"},
        {"\"0 2 L-30 feb *\"", "does not exist"},
        {"\"CRON_TZ=Mars/Olympus 0 2 * * *\"", "unknown time zone"},
        {"\"\"", "five fields"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct json *value = parse(cases[i][0]);
        struct problems problems = {0};
        struct cron cron = {0};
        cron_read(&cron, value, NULL, &problems);
        assert_contains(problems.error_count ? problems.list.items[0].message : NULL, cases[i][1]);
        problems_free(&problems);
        cron_free(&cron);
        json_free(value);
    }
}

static int64_t libc_offset(int64_t time)
{
    struct tm fields;
    return localtime_r(&(time_t){time}, &fields)->tm_gmtoff;
}

static void zones_agree_with_the_c_library_at_every_change(void **state)
{
    static const char *const names[] = {
        "America/New_York",
        "Europe/Dublin",
        "Australia/Lord_Howe",
        "Africa/Casablanca",
        "America/Nuuk",
        "Pacific/Apia",
        "Asia/Jerusalem",
        "Asia/Kolkata",
        "Antarctica/Troll",
        "CET-1CEST,M3.5.0,M10.5.0/3",
        "<-03>3<-02>,J60/1:30,300",
    };
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        struct error error;
        struct zone *zone = zone_load(names[i], &error);
        assert_non_null(zone);
        setenv("TZ", names[i], 1);
        tzset();
        for (int64_t time = utc("1971-01-01T00:00:00"); time < utc("2100-01-01T00:00:00");
             time += 20 * DAY_SECONDS) {
            struct span span = zone_span(zone, time);
            assert_int_equal(span.offset, libc_offset(time));
            if (span.end != INT64_MAX) {
                assert_int_equal(span.offset, libc_offset(span.end - 1));
                assert_int_equal(zone_span(zone, span.end).offset, libc_offset(span.end));
            }
        }
        zone_free(zone);
    }
    unsetenv("TZ");
}

static void the_calendar_agrees_with_the_c_library(void **state)
{
    for (int64_t day = -800; day < 200000; day++) {
        struct tm fields;
        gmtime_r(&(time_t){day * DAY_SECONDS}, &fields);
        struct date date = calendar_date(day);
        assert_true(date.year == fields.tm_year + 1900 && date.month == fields.tm_mon + 1 &&
                    date.day == fields.tm_mday);
        assert_int_equal(calendar_weekday(day), fields.tm_wday);
    }
}

SUITE(suite_cron, TEST(epoch_items_take_values_lists_and_ranges),
      TEST(standard_items_combine_their_fields),
      TEST(dst_fixes_decide_about_the_gap_and_the_repeated_hour),
      TEST(a_crontab_string_fires_once_across_both_clock_changes),
      TEST(a_crontab_string_has_crontabs_days),
      TEST(the_forms_of_other_schedulers_have_their_meaning),
      TEST(a_zone_is_an_offset_or_a_name_in_any_case),
      TEST(bad_schedules_are_refused_with_the_cause),
      TEST(zones_agree_with_the_c_library_at_every_change),
      TEST(the_calendar_agrees_with_the_c_library));
