/* Policies must keep their meaning when slots free up one at a time. */
#include "tests/unit/stage.h"
#include "tests/unit/unit.h"

/* Starts a task and finishes it, over and over, and spells out whose they were. */
static char *one_at_a_time(struct stage *stage, size_t count)
{
    char *letters = xcalloc(count + 1, 1);
    for (size_t i = 0; i < count; i++) {
        struct run *run = sched_next(stage->sched, 0);
        letters[i] = job_letter(run);
        if (run)
            sched_finish(stage->sched, run, TASK_DONE, 0);
    }
    return letters;
}

static void assert_order(struct stage *stage, const char *expected)
{
    char *letters = one_at_a_time(stage, strlen(expected));
    assert_string_equal(letters, expected);
    free(letters);
}

static void round_robin_keeps_its_turn_between_events_and_reloads(void **state)
{
    struct stage stage;
    stage_init(&stage, &policy_roundrobin, 3, 10);
    stage.jobs[2].priority = 100;
    stage_apply(&stage);
    assert_order(&stage, "abcab");
    stage_apply(&stage);
    assert_order(&stage, "cabc");
    stage_free(&stage);
}

static void round_robin_is_not_skewed_by_a_job_with_slots_of_its_own(void **state)
{
    struct stage stage;
    stage_init(&stage, &policy_roundrobin, 3, 100);
    stage.demands[2][0] = 0;
    stage.demands[2][1] = AMOUNT_ONE;
    stage_apply(&stage);
    struct run *shared = sched_next(stage.sched, 0);
    for (int turn = 0; turn < 20; turn++) {
        assert_int_equal(job_letter(shared), "ab"[turn % 2]);
        assert_order(&stage, "ccc");
        sched_finish(stage.sched, shared, TASK_DONE, 0);
        shared = sched_next(stage.sched, 0);
    }
    stage_free(&stage);
}

static void ranked_priority_drains_the_highest_first_and_equals_take_turns(void **state)
{
    struct stage stage;
    stage_init(&stage, &policy_ranked_priority, 3, 3);
    stage.jobs[1].priority = 2;
    stage_apply(&stage);
    assert_order(&stage, "bbbacacac-");
    stage_free(&stage);
}

static void long_tail_finishes_the_job_with_the_fewest_tasks_left(void **state)
{
    struct stage stage;
    stage_init(&stage, &policy_long_tail, 3, 3);
    stage.jobs[0].priority = 100;
    stage_apply(&stage);
    sched_set_state(stage.sched, sched_find_job(stage.sched, "c"), "n0", TASK_DONE, 0);
    sched_set_state(stage.sched, sched_find_job(stage.sched, "c"), "n1", TASK_FAILED, 0);
    sched_set_state(stage.sched, sched_find_job(stage.sched, "b"), "n2", TASK_DONE, 0);
    assert_order(&stage, "cbbaaa-");
    stage_free(&stage);
}

static void randomized_priority_gives_shares_in_proportion(void **state)
{
    enum { DRAWS = 20000 };
    static const double priorities[STAGE_JOBS] = {1, 3, 6};
    struct stage stage;
    stage_init(&stage, &policy_randomized_priority, 3, DRAWS);
    for (size_t i = 0; i < STAGE_JOBS; i++)
        stage.jobs[i].priority = priorities[i];
    stage_apply(&stage);
    char *letters = one_at_a_time(&stage, DRAWS);
    int counts[STAGE_JOBS] = {0};
    for (size_t i = 0; i < DRAWS; i++)
        counts[letters[i] - 'a']++;
    /* 300 is over four standard deviations, and the draws are seeded. */
    for (size_t i = 0; i < STAGE_JOBS; i++)
        assert_in_range(counts[i], priorities[i] * DRAWS / 10 - 300,
                        priorities[i] * DRAWS / 10 + 300);
    free(letters);
    stage_free(&stage);
}

static void randomized_priority_runs_jobs_without_priority_last(void **state)
{
    struct stage stage;
    stage_init(&stage, &policy_randomized_priority, 3, 3);
    stage.jobs[0].priority = 0;
    stage.jobs[1].priority = -5;
    stage_apply(&stage);
    assert_order(&stage, "cccababab-");
    stage_free(&stage);
}

SUITE(suite_policies, TEST(round_robin_keeps_its_turn_between_events_and_reloads),
      TEST(round_robin_is_not_skewed_by_a_job_with_slots_of_its_own),
      TEST(ranked_priority_drains_the_highest_first_and_equals_take_turns),
      TEST(long_tail_finishes_the_job_with_the_fewest_tasks_left),
      TEST(randomized_priority_gives_shares_in_proportion),
      TEST(randomized_priority_runs_jobs_without_priority_last));
