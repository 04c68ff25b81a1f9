#include "tests/unit/unit.h"

#include "aggregator/fleet.h"
#include "aggregator/history.h"
#include "common/base/mask.h"
#include "common/fleet/seal.h"

/* One job, "j", of ten tasks. */
static struct report *report_of(const char *host, uint64_t run_id, int64_t sequence, int64_t done)
{
    struct report *report = xcalloc(1, sizeof *report);
    *report = (struct report){.host = xstrdup(host),
                              .version = xstrdup("1"),
                              .run_id = run_id,
                              .sequence = sequence,
                              .known = true,
                              .labels = json_new_object()};
    ARRAY_PUSH(report->jobs,
               (struct report_job){.name = xstrdup("j"),
                                   .counts = {[COUNT_WAITING] = 10 - done, [COUNT_DONE] = done}});
    return report;
}

static void offer(struct fleet *fleet, struct report *report, enum intake expected,
                  int64_t done_after)
{
    enum intake intake = fleet_take(fleet, report, 0);
    if (intake != INTAKE_NEW)
        report_free(report);
    assert_int_equal(intake, expected);
    const struct job_total *total = must(map_get(&fleet->totals.jobs, "j"));
    assert_int_equal(total->counts[COUNT_DONE], done_after);
}

static void old_and_repeated_reports_never_move_a_host_backwards(void **state)
{
    struct fleet fleet;
    fleet_init(&fleet, 30000, 0);
    offer(&fleet, report_of("a", 1, 5, 3), INTAKE_NEW, 3);
    offer(&fleet, report_of("b", 9, 1, 4), INTAKE_NEW, 7);
    offer(&fleet, report_of("a", 1, 5, 0), INTAKE_OLD, 7);
    offer(&fleet, report_of("a", 1, 4, 0), INTAKE_OLD, 7);
    offer(&fleet, report_of("a", 2, 1, 6), INTAKE_NEW, 10);
    offer(&fleet, report_of("a", 1, 99, 0), INTAKE_OLD, 10);
    fleet_free(&fleet);
}

/* A report of a run that began at born_ms, made at sent_ms, which arrives at now_ms. */
static enum verdict hear(struct runs *runs, uint64_t run, int64_t born_ms, int64_t sent_ms,
                         int64_t now_ms, bool is_quiet)
{
    struct report report = {.run_id = run, .sequence = sent_ms, .uptime_ms = sent_ms - born_ms};
    return runs_judge(runs, &report, is_quiet, now_ms);
}

static void a_late_report_of_the_run_before_is_old_even_if_that_run_was_never_heard(void **state)
{
    struct runs runs = {0};
    assert_int_equal(hear(&runs, 2, 60000, 60500, 60500, true), VERDICT_TAKEOVER);
    assert_int_equal(hear(&runs, 1, 1000, 59000, 61000, false), VERDICT_OLD);
    assert_int_equal(hear(&runs, 3, 70000, 70500, 70500, true), VERDICT_TAKEOVER);
    assert_int_equal(hear(&runs, 2, 60000, 69000, 73000, true), VERDICT_OLD);
    ARRAY_FREE(runs.retired);
}

static void a_second_agent_is_a_rival_and_takes_over_when_the_other_is_gone(void **state)
{
    struct runs runs = {0};
    assert_int_equal(hear(&runs, 1, 0, 1000, 1000, true), VERDICT_TAKEOVER);
    assert_int_equal(hear(&runs, 2, 2000, 2500, 2500, false), VERDICT_TAKEOVER);
    assert_int_equal(hear(&runs, 1, 0, 6000, 6000, false), VERDICT_RIVAL);
    assert_int_equal(hear(&runs, 2, 2000, 7000, 7000, false), VERDICT_NEWER);
    /* Captured, never delivered, and replayed a minute later. */
    assert_int_equal(hear(&runs, 1, 0, 11000, 71000, true), VERDICT_OLD);
    assert_int_equal(hear(&runs, 1, 0, 72000, 72000, true), VERDICT_TAKEOVER);
    ARRAY_FREE(runs.retired);
}

static void history_stays_bounded_and_keeps_its_first_and_last_points(void **state)
{
    struct history history = {0};
    struct job_total total = {0};
    struct totals totals = {0};
    map_put(&totals.jobs, "j", &total);
    for (int64_t second = 0; second < 100000; second++) {
        total.counts[COUNT_DONE] = second;
        history_record(&history, &totals, second);
    }
    const struct series *series = must(map_get(&history.jobs, "j"));
    assert_in_range(series->points.count, HISTORY_POINTS / 2, HISTORY_POINTS);
    assert_int_equal(series->points.items[0].done, 0);
    assert_int_equal(series->points.items[series->points.count - 1].done, 99999);
    map_free(&totals.jobs, NULL);
    history_record(&history, &totals, 100000);
    assert_int_equal(history.jobs.count, 0);
    history_free(&history);
}

static void a_clock_that_is_briefly_wrong_costs_no_history(void **state)
{
    const int64_t start = 1800000000;
    struct history history = {0};
    struct job_total total = {0};
    struct totals totals = {0};
    map_put(&totals.jobs, "j", &total);
    for (int64_t second = 0; second < 100; second++) {
        total.counts[COUNT_DONE] = second;
        int64_t error = second / 10 == 3 ? -start : second / 10 == 6 ? start : 0;
        history_record(&history, &totals, start + second + error);
    }
    const struct series *series = must(map_get(&history.jobs, "j"));
    assert_int_equal(series->points.count, 80);
    assert_int_equal(series->points.items[0].time, start);
    assert_int_equal(series->points.items[79].time, start + 99);
    for (int64_t second = 0; second < 3600; second++)
        history_record(&history, &totals, second);
    assert_int_equal(series->points.items[series->points.count - 1].time, 3599);
    map_free(&totals.jobs, NULL);
    history_free(&history);
}

static void messages_are_masked_where_only_their_particulars_differ(void **state)
{
    static const char *const cases[][2] = {
        {"lock timeout on a after 1.5 s", "lock timeout on <node> after N s"},
        {"/srv/users.db: table a1 has 1,024 rows", "/srv/<node>: table aN has N rows"},
        {"bad address 0x7ffe12 in 3fa9c2, added", "bad address N in N, added"},
        {"7 rows", "N rows"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct buf masked = {0};
        mask_message(&masked, cases[i][0], (const char *const[]){"a", "users", "users.db", "7"}, 4);
        assert_string_equal(masked.data, cases[i][1]);
        buf_free(&masked);
    }
}

static void a_silent_host_goes_stale_and_keeps_its_counts(void **state)
{
    struct fleet fleet;
    fleet_init(&fleet, 30000, 0);
    offer(&fleet, report_of("a", 1, 1, 3), INTAKE_NEW, 3);
    fleet_view(&fleet, 29999);
    assert_int_equal(fleet.totals.hosts[HOST_LIVE], 1);
    fleet_view(&fleet, 30000);
    assert_int_equal(fleet.totals.hosts[HOST_STALE], 1);
    offer(&fleet, report_of("b", 2, 1, 1), INTAKE_NEW, 4);
    fleet_free(&fleet);
}

static void the_largest_report_sheds_messages_to_fit_and_keeps_every_count(void **state)
{
    struct report *report = report_of("a", 1, 1, 3);
    for (int i = 1; i < REPORT_MAX_JOBS; i++) {
        struct report_job job = {.name = xformat("%0255d", i),
                                 .counts = {[COUNT_WAITING] = 1000000000, [COUNT_DONE] = i}};
        for (int j = 0; j < 3; j++) {
            strings_take(&job.errors, xformat("%02000d", j));
            strings_take(&job.holds, xformat("%02000d", j));
        }
        ARRAY_PUSH(report->jobs, job);
    }
    struct buf message = {0};
    struct error error;
    report_encode(report, &message);
    assert_true(message.length < REPORT_MAX_BYTES);
    struct report *decoded = must(report_decode(message.data, message.length, &error));
    assert_int_equal(decoded->jobs.count, REPORT_MAX_JOBS);
    assert_int_equal(decoded->jobs.items[4000].counts[COUNT_DONE], 4000);
    assert_int_equal(decoded->jobs.items[4000].errors.count, 1);
    report_free(decoded);
    report_free(report);
    buf_free(&message);
}

static void a_sealed_message_opens_with_either_key_and_not_if_altered(void **state)
{
    struct keys old = {1, {{1}}};
    struct keys both = {2, {{2}, {1}}};
    struct buf message = {0};
    struct error error;
    buf_add_text(&message, "secret text");
    seal_close(&old, &message);
    assert_null(memmem(message.data, message.length, "secret", 6));
    message.data[message.length - 1] ^= 1;
    assert_false(seal_open(&both, &message, &error));
    message.data[message.length - 1] ^= 1;
    assert_true(seal_open(&both, &message, &error));
    assert_string_equal(message.data, "secret text");
    buf_free(&message);
}

SUITE(suite_fleet, TEST(old_and_repeated_reports_never_move_a_host_backwards),
      TEST(a_late_report_of_the_run_before_is_old_even_if_that_run_was_never_heard),
      TEST(a_second_agent_is_a_rival_and_takes_over_when_the_other_is_gone),
      TEST(history_stays_bounded_and_keeps_its_first_and_last_points),
      TEST(a_clock_that_is_briefly_wrong_costs_no_history),
      TEST(messages_are_masked_where_only_their_particulars_differ),
      TEST(a_silent_host_goes_stale_and_keeps_its_counts),
      TEST(the_largest_report_sheds_messages_to_fit_and_keeps_every_count),
      TEST(a_sealed_message_opens_with_either_key_and_not_if_altered));
