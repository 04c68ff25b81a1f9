/* A task beside a simulated replica. One unit of the log is a millisecond of the task's work. */
#include "sql/backlog.h"
#include "tests/unit/unit.h"

#include <math.h>

enum { STEP_MS = 100, STEPS = 3000, LIMIT_MS = 5000 };

struct replica {
    double speed; /* against the primary's */
    int delay_steps, report_every_steps;
};

struct ending {
    double worst_lag_ms;
    double share; /* of the time, that the task worked */
};

static struct ending simulate(struct replica replica)
{
    static double written[STEPS + 1];
    struct backlog backlog = {0};
    struct ending ending = {0};
    double replayed = 0, reported = 0;
    for (int step = 1, oldest = 1; step <= STEPS; step++) {
        int64_t now_ms = (int64_t)step * STEP_MS;
        double work_ms = backlog_is_full(&backlog, LIMIT_MS, now_ms) ? 0 : STEP_MS;
        backlog_add_work(&backlog, work_ms);
        written[step] = written[step - 1] + work_ms;
        double received = step > replica.delay_steps ? written[step - replica.delay_steps] : 0;
        replayed = fmin(received, replayed + replica.speed * STEP_MS);
        if (step % replica.report_every_steps == 0 || replayed == received)
            reported = replayed;
        backlog_observe(&backlog, written[step], reported, now_ms);
        while (oldest < step && written[oldest] <= replayed)
            oldest++;
        ending.worst_lag_ms = fmax(ending.worst_lag_ms, (step - oldest) * STEP_MS);
    }
    ending.share = written[STEPS] / (STEPS * STEP_MS);
    backlog_clear(&backlog);
    return ending;
}

static void a_slow_replica_is_kept_busy_and_near_the_limit(void **state)
{
    static const struct replica replicas[] = {{0.05, 0, 1},  {0.1, 10, 1}, {0.1, 0, 1},
                                              {0.1, 0, 100}, {0.5, 2, 1},  {0.5, 2, 100}};
    for (size_t i = 0; i < COUNT_OF(replicas); i++) {
        struct ending ending = simulate(replicas[i]);
        assert_in_range(ending.worst_lag_ms, 1000, LIMIT_MS * 5 / 4);
        assert_in_range(100 * ending.share / replicas[i].speed, 80, 110);
    }
}

static void a_fast_replica_hardly_slows_the_task_even_from_far_away(void **state)
{
    assert_true(simulate((struct replica){2, 0, 1}).share == 1);
    assert_true(simulate((struct replica){2, 10, 1}).share > 0.95);
    assert_true(simulate((struct replica){2, 40, 1}).share > 0.9);
}

static void work_that_a_failover_has_lost_is_not_waited_for(void **state)
{
    struct backlog backlog = {0};
    backlog_add_work(&backlog, 1000);
    backlog_observe(&backlog, 500, 100, 1);
    assert_true(backlog_is_full(&backlog, LIMIT_MS, 1));
    backlog_observe(&backlog, 200, 200, 2);
    assert_false(backlog_is_full(&backlog, LIMIT_MS, 2));
    backlog_clear(&backlog);
}

SUITE(suite_backlog, TEST(a_slow_replica_is_kept_busy_and_near_the_limit),
      TEST(a_fast_replica_hardly_slows_the_task_even_from_far_away),
      TEST(work_that_a_failover_has_lost_is_not_waited_for));
