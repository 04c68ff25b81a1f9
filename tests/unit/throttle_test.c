#include "tests/unit/unit.h"

#include "agent/config/windows.h"
#include "agent/gates/throttle/adapter.h"
#include "agent/status/pace.h"
#include "nodesrc/calendar.h"

#include <math.h>

struct outcome {
    double busy;   /* tasks running, on average */
    double excess; /* the share of readings over the target */
};

/* One-second tasks beside a database whose load is `base`, plus `cost` for each running task. */
static struct outcome simulate(struct adapter *adapter, int64_t *now, int seconds, double base,
                               double cost)
{
    enum { STEP_MS = 50, READ_EVERY_MS = 500, TASK_MS = 1000, MOST = 16 };
    int64_t ends[MOST] = {0};
    struct outcome outcome = {0};
    for (int64_t end = *now + (int64_t)seconds * 1000; *now < end; *now += STEP_MS) {
        double running = 0;
        for (int i = 0; i < MOST; i++)
            running += ends[i] > *now;
        adapter_observe(adapter, running, *now);
        double allowed = adapter->level >= 1 ? adapter->level : *now >= adapter_gap_end_ms(adapter);
        for (int i = 0; i < MOST; i++) {
            if (ends[i] <= *now && running < allowed) {
                ends[i] = *now + TASK_MS;
                running++;
            }
        }
        adapter_observe(adapter, running, *now);
        outcome.busy += running * STEP_MS / 1000 / seconds;
        if (*now % READ_EVERY_MS == 0) {
            adapter_read(adapter, base + cost * running, MOST, *now);
            outcome.excess += (base + cost * running > 1) * (double)READ_EVERY_MS / 1000 / seconds;
        }
    }
    return outcome;
}

static void an_adaptive_limit_finds_the_room_and_follows_it(void **state)
{
    struct adapter adapter;
    int64_t now = 0;
    adapter_init(&adapter, now);
    simulate(&adapter, &now, 60, 0.1, 0.01);
    assert_true(adapter.level == 16);
    simulate(&adapter, &now, 5, 0.55, 0.1);
    assert_true(adapter.level <= 5);
    struct outcome settled = simulate(&adapter, &now, 1200, 0.55, 0.1);
    assert_true(settled.busy > 3.6 && settled.excess < 0.05);
}

static void below_one_task_it_goes_on_with_gaps_and_recovers(void **state)
{
    struct adapter adapter;
    int64_t now = 0;
    adapter_init(&adapter, now);
    struct outcome gaps = simulate(&adapter, &now, 600, 0.5, 2);
    assert_true(gaps.busy > 0.1 && gaps.busy < 0.2);
    struct outcome hopeless = simulate(&adapter, &now, 600, 3, 2);
    assert_true(hopeless.busy > 0.02 && hopeless.busy < 0.05);
    simulate(&adapter, &now, 120, 0.1, 0.01);
    assert_true(adapter.level > 4);
}

static void a_limit_that_is_not_used_does_not_rise(void **state)
{
    struct adapter adapter;
    adapter_init(&adapter, 0);
    for (int64_t now = 0; now < 600000; now += 1000)
        adapter_read(&adapter, 0, 16, now);
    assert_true(adapter.level == 1);
}

static int64_t utc(int month, int day, double hour)
{
    return calendar_day(2030, month, day) * DAY_SECONDS + (int64_t)(hour * 3600);
}

static struct windows windows_of(const char *job_text)
{
    struct json *job = parse(job_text);
    struct problems problems = {0};
    struct windows windows = {0};
    windows_read(&windows, job, &problems);
    assert_int_equal(problems.list.count, 0);
    json_free(job);
    return windows;
}

/* 4 January 2030 is a Friday, and Paris is then an hour ahead. */
static void a_window_crosses_midnight_and_belongs_to_the_day_it_opens(void **state)
{
    struct windows windows =
        windows_of("{\"windows\": [{\"from\": \"22:00\", \"to\": \"6:00\", "
                   "\"days\": [\"mon-fri\"], \"timezone\": \"Europe/Paris\"}]}");
    assert_false(windows_are_open(&windows, utc(1, 4, 21) - 1));
    assert_true(windows_are_open(&windows, utc(1, 4, 21)));
    assert_true(windows_are_open(&windows, utc(1, 5, 5) - 1));
    assert_false(windows_are_open(&windows, utc(1, 5, 5)));
    assert_false(windows_are_open(&windows, utc(1, 7, 2)));
    assert_int_equal(windows_next_opening(&windows, utc(1, 5, 5)), utc(1, 7, 21));
    windows_free(&windows);
}

static void a_window_whose_start_is_skipped_opens_when_the_clocks_change(void **state)
{
    struct windows windows = windows_of("{\"windows\": [{\"from\": \"02:30\", \"to\": \"04:00\", "
                                        "\"timezone\": \"Europe/Paris\"}]}");
    assert_int_equal(windows_next_opening(&windows, utc(3, 30, 12)), utc(3, 31, 1));
    assert_false(windows_are_open(&windows, utc(3, 31, 2)));
    windows_free(&windows);
}

static void the_pace_follows_fast_and_slow_tasks_and_ignores_a_pause(void **state)
{
    static const int64_t task_ms[] = {10, 3600000};
    struct pace pace = {0};
    int64_t now = 0;
    for (size_t i = 0; i < COUNT_OF(task_ms); i++) {
        now += 86400000;
        for (int task = 0; task < 10000; task++) {
            pace_note_start(&pace, true, now);
            pace_note_done(&pace, 1, now += task_ms[i]);
            assert_true(fabs(pace_rate(&pace, false, now) * (double)task_ms[i] - 1000) < 1);
        }
        assert_true(pace_rate(&pace, true, now + 61000) == 0);
    }
}

SUITE(suite_throttle, TEST(an_adaptive_limit_finds_the_room_and_follows_it),
      TEST(below_one_task_it_goes_on_with_gaps_and_recovers),
      TEST(a_limit_that_is_not_used_does_not_rise),
      TEST(a_window_crosses_midnight_and_belongs_to_the_day_it_opens),
      TEST(a_window_whose_start_is_skipped_opens_when_the_clocks_change),
      TEST(the_pace_follows_fast_and_slow_tasks_and_ignores_a_pause));
