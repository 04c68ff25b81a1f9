/* Scenarios for the arithmetic of resources, reservations and backoff. */
#include "tests/unit/stage.h"
#include "tests/unit/unit.h"

#include "agent/sched/backoff.h"

static void ten_tenths_fill_a_limit_of_one_after_millions_of_starts(void **state)
{
    struct stage stage;
    stage_init(&stage, &policy_roundrobin, 1, 11);
    stage.demands[0][0] = AMOUNT_ONE / 10;
    stage_apply(&stage);
    for (int round = 0; round < 200000; round++) {
        struct run *runs[10];
        for (size_t i = 0; i < COUNT_OF(runs); i++)
            runs[i] = must(sched_next(stage.sched, 0));
        assert_null(sched_next(stage.sched, 0));
        for (size_t i = 0; i < COUNT_OF(runs); i++)
            sched_finish(stage.sched, runs[i], TASK_WAITING, 0);
    }
    assert_int_equal(sched_used(stage.sched, 0, 0), 0);
    stage_free(&stage);
}

/* Starts one task of job a with that demand, and checks the IDs that it gets; NULL for no start. */
static struct run *take(struct stage *stage, double demand, const char *ids)
{
    stage->demands[0][0] = (amount)(demand * AMOUNT_ONE);
    stage_apply(stage);
    struct run *run = sched_next(stage->sched, 0);
    assert_int_equal(run != NULL, ids != NULL);
    struct buf got = {0};
    for (size_t i = 0; run && i < run->holdings.items[0].ids.count; i++)
        buf_add_text(&got, run->holdings.items[0].ids.items[i]);
    assert_string_equal(buf_text(&got), ids ? ids : "");
    buf_free(&got);
    return run;
}

static void fractions_share_an_id_never_span_two_and_merge_on_release(void **state)
{
    struct stage stage;
    stage_init(&stage, &policy_roundrobin, 1, 20);
    stage.resources[0].limit = 2 * AMOUNT_ONE;
    stage.resources[0].indexed = true;
    struct run *half = take(&stage, 0.5, "0");
    struct run *quarter = take(&stage, 0.25, "0");
    struct run *other = take(&stage, 0.5, "1");
    take(&stage, 0.75, NULL); /* that much is free, but not on one ID */
    sched_finish(stage.sched, half, TASK_DONE, 0);
    take(&stage, 1, NULL);
    sched_finish(stage.sched, take(&stage, 0.5, "1"), TASK_DONE, 0); /* the fuller of the two */
    sched_finish(stage.sched, quarter, TASK_DONE, 0);
    sched_finish(stage.sched, other, TASK_DONE, 0);
    take(&stage, 2, "01");
    stage_free(&stage);
}

static void a_cut_in_ids_holds_new_tasks_until_the_total_fits(void **state)
{
    struct stage stage;
    stage_init(&stage, &policy_roundrobin, 1, 20);
    stage.resources[0].limit = 2 * AMOUNT_ONE;
    stage.resources[0].indexed = true;
    struct run *first = take(&stage, 1, "0");
    struct run *second = take(&stage, 1, "1");
    sched_finish(stage.sched, first, TASK_DONE, 0);
    stage.resources[0].limit = AMOUNT_ONE;
    take(&stage, 1, NULL);
    sched_finish(stage.sched, second, TASK_DONE, 0);
    take(&stage, 1, "0");
    stage_free(&stage);
}

/* Small tasks of a hold all four slots, and one ends each second. Returns when b, which needs all
 * four, starts. */
static int64_t start_time_of_a_large_task(int64_t reserve_after_ms)
{
    struct stage stage;
    stage_init(&stage, &policy_ranked_priority, 2, 200);
    stage.resources[0].limit = stage.demands[1][0] = 4 * AMOUNT_ONE;
    stage.jobs[0].priority = 2;
    stage.jobs[1].reserve_after_ms = reserve_after_ms;
    stage_apply(&stage);
    ARRAY(struct run *) runs = {0};
    int64_t started = -1;
    for (size_t second = 0; second < 100 && started < 0; second++) {
        for (struct run *run; (run = sched_next(stage.sched, (int64_t)second * 1000));) {
            started = job_letter(run) == 'b' ? (int64_t)second : started;
            ARRAY_PUSH(runs, run);
        }
        if (second < runs.count)
            sched_finish(stage.sched, runs.items[second], TASK_DONE, 0);
    }
    ARRAY_FREE(runs);
    stage_free(&stage);
    return started;
}

static void a_reservation_ends_the_starvation_of_a_large_task(void **state)
{
    assert_int_equal(start_time_of_a_large_task(-1), -1);
    /* From second 10 nothing small starts, and the three that still run end by second 13. */
    assert_int_equal(start_time_of_a_large_task(10000), 13);
}

static void an_infeasible_task_reserves_nothing(void **state)
{
    struct stage stage;
    stage_init(&stage, &policy_roundrobin, 2, 2);
    stage.demands[1][0] = 2 * AMOUNT_ONE;
    stage.jobs[1].reserve_after_ms = 0;
    stage_apply(&stage);
    assert_int_equal(job_letter(sched_next(stage.sched, 5000)), 'a');
    assert_string_equal(sched_infeasible_reason(sched_find_job(stage.sched, "b")),
                        "a task needs 2 of \"first\", but the limit on \"host\" is 1");
    stage_free(&stage);
}

static void the_next_delay_follows_the_last_delay_not_a_count(void **state)
{
    struct backoff backoff = {.delays = {(int64_t[]){5, 40}, 2, 2}};
    assert_int_equal(backoff_next(&backoff, 0, 7), 5);
    assert_int_equal(backoff_next(&backoff, 20, 7), 40);
    assert_int_equal(backoff_next(&backoff, 40, 7), BACKOFF_EXHAUSTED);
    backoff.repeat = true;
    assert_int_equal(backoff_next(&backoff, 90, 7), 40);
}

static void delays_that_do_not_rise_are_taken_in_turn(void **state)
{
    struct backoff backoff = {.delays = {(int64_t[]){60, 60, 5}, 3, 3}};
    assert_int_equal(backoff_next(&backoff, 0, 0), 60);
    assert_int_equal(backoff_next(&backoff, 60, 1), 60);
    assert_int_equal(backoff_next(&backoff, 60, 2), 5);
    assert_int_equal(backoff_next(&backoff, 5, 3), BACKOFF_EXHAUSTED);
    backoff.repeat = true;
    assert_int_equal(backoff_next(&backoff, 5, 3), 5);
}

static void a_barred_task_is_passed_over_and_an_earmark_keeps_its_slot(void **state)
{
    struct stage stage;
    stage_init(&stage, &policy_roundrobin, 1, 3);
    stage_apply(&stage);
    struct sched_job *job = sched_find_job(stage.sched, "a");
    uint32_t first = tree_find(stage.model.tree, 1, "n0");
    struct run *earmark = must(sched_next(stage.sched, 0));
    sched_earmark(stage.sched, earmark);
    sched_bar(stage.sched, job, &first, 1);
    assert_int_equal(sched_counts(job)->states[TASK_WAITING], 3);
    assert_null(sched_next(stage.sched, 0));
    sched_end_earmark(stage.sched, earmark);
    struct run *other = must(sched_next(stage.sched, 0));
    assert_string_equal(run_node(other), "n1");
    assert_null(sched_start_at(stage.sched, job, first));
    sched_finish(stage.sched, other, TASK_DONE, 0);
    sched_bar(stage.sched, job, &(uint32_t){0}, 1);
    assert_null(sched_next(stage.sched, 0));
    sched_finish(stage.sched, must(sched_start_at(stage.sched, job, first)), TASK_WAITING, 0);
    sched_bar(stage.sched, job, NULL, 0);
    assert_string_equal(run_node(must(sched_next(stage.sched, 0))), "n0");
    stage_free(&stage);
}

SUITE(suite_sched, TEST(a_barred_task_is_passed_over_and_an_earmark_keeps_its_slot),
      TEST(delays_that_do_not_rise_are_taken_in_turn),
      TEST(ten_tenths_fill_a_limit_of_one_after_millions_of_starts),
      TEST(fractions_share_an_id_never_span_two_and_merge_on_release),
      TEST(a_cut_in_ids_holds_new_tasks_until_the_total_fits),
      TEST(a_reservation_ends_the_starvation_of_a_large_task),
      TEST(an_infeasible_task_reserves_nothing),
      TEST(the_next_delay_follows_the_last_delay_not_a_count));
