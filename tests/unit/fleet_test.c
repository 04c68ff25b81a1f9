#include "tests/unit/unit.h"

#include "aggregator/fleet.h"
#include "common/seal.h"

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
    fleet_init(&fleet, 30000);
    offer(&fleet, report_of("a", 1, 5, 3), INTAKE_NEW, 3);
    offer(&fleet, report_of("b", 9, 1, 4), INTAKE_NEW, 7);
    offer(&fleet, report_of("a", 1, 5, 0), INTAKE_OLD, 7);
    offer(&fleet, report_of("a", 1, 4, 0), INTAKE_OLD, 7);
    offer(&fleet, report_of("a", 2, 1, 6), INTAKE_NEW, 10);
    offer(&fleet, report_of("a", 1, 99, 0), INTAKE_OLD, 10);
    fleet_free(&fleet);
}

static void a_silent_host_goes_stale_and_keeps_its_counts(void **state)
{
    struct fleet fleet;
    fleet_init(&fleet, 30000);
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
      TEST(a_silent_host_goes_stale_and_keeps_its_counts),
      TEST(the_largest_report_sheds_messages_to_fit_and_keeps_every_count),
      TEST(a_sealed_message_opens_with_either_key_and_not_if_altered));
