#include "tests/unit/unit.h"

#include "agent/sched/backoff.h"
#include "agent/tasks/outcome.h"

#include <signal.h>
#include <sys/wait.h>

static struct result said(const char *line)
{
    return (struct result){.ending = ENDING_EXITED, .status_line = {line, strlen(line)}};
}

/* For a task under Bistro's protocol whose last delay was 4. */
static struct status status_after(struct result result, int64_t next_delay)
{
    int64_t reported;
    struct status previous = {.attempts = 2, .last_delay = 4, .data = "{\"row\":7}"};
    return outcome_status(&result, &(struct terms){true, next_delay, -1}, &previous, 1000000,
                          &reported);
}

struct expectation {
    const char *line;
    enum task_state state;
    int64_t bits, delay, last_delay;
};

static void assert_outcome(struct result result, int64_t next_delay, struct expectation expected)
{
    struct status status = status_after(result, next_delay);
    if (status.state != expected.state || status.bits != expected.bits ||
        status.delay != expected.delay || status.last_delay != expected.last_delay)
        fail_msg("\"%s\" gave state %d, bits %d, delay %d, last delay %d", expected.line,
                 status.state, (int)status.bits, (int)status.delay, (int)status.last_delay);
    assert_int_equal(status.attempts, 3);
    status_free(&status);
}

static void every_status_form_has_its_effect(void **state)
{
    static const struct expectation cases[] = {
        {"done", TASK_DONE, 4, 0, 4},
        {"failed", TASK_FAILED, 16, 0, 4},
        {"incomplete", TASK_WAITING, 8, 0, 0},
        {"error_backoff", TASK_BACKOFF, 96, 9, 9},
        {"backoff", TASK_BACKOFF, 96, 9, 9},
        {"incomplete_backoff", TASK_BACKOFF, 584, 9, 4},
        {"{\"result\": \"done\", \"other\": 1}", TASK_DONE, 4, 0, 4},
        {"{\"result\": \"done\", \"result_bits\": 16}", TASK_FAILED, 16, 0, 4},
        {"{\"result_bits\": 32}", TASK_WAITING, 32, 0, 0},
        {"{\"result_bits\": 1028}", TASK_DONE, 1028, 0, 4},
        {"{\"result_bits\": 72}", TASK_BACKOFF, 72, 9, 9},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++)
        assert_outcome(said(cases[i].line), 9, cases[i]);
}

static void a_malformed_status_is_an_error_that_quotes_it(void **state)
{
    static const char *const lines[] = {
        "DONE",
        "ok",
        "{\"result\": \"done\", \"data\": null}",
        "{\"result_bits\": 2}",
        "{\"result_bits\": 12}",
        "{\"result_bits\": 132}",
        "{}",
        "{\"result\":",
    };
    for (size_t i = 0; i < COUNT_OF(lines); i++) {
        struct status status = status_after(said(lines[i]), 9);
        assert_int_equal(status.bits, 96);
        assert_contains(status.data, "\"exception\":\"Cannot parse status: ");
        assert_contains(status.message, lines[i]);
        status_free(&status);
    }
}

static void errors_fail_once_the_delays_are_used_up_but_kills_never_do(void **state)
{
    struct result killed = said("");
    killed.kill_reason = KILL_OPERATOR;
    struct result killed_with_error = said("error_backoff");
    killed_with_error.kill_reason = KILL_ORPHAN;
    struct result timed_out = said("");
    timed_out.kill_reason = KILL_TIMEOUT;
    struct result stopped = said("");
    stopped.kill_reason = KILL_STOP;
    assert_outcome(said("backoff"), BACKOFF_EXHAUSTED,
                   (struct expectation){"error", TASK_FAILED, 80, 0, 4});
    assert_outcome(timed_out, BACKOFF_EXHAUSTED,
                   (struct expectation){"timeout", TASK_FAILED, 80, 0, 4});
    assert_outcome(said("incomplete_backoff"), BACKOFF_EXHAUSTED,
                   (struct expectation){"incomplete_backoff", TASK_BACKOFF, 584, 60, 4});
    assert_outcome(killed, BACKOFF_EXHAUSTED,
                   (struct expectation){"killed", TASK_BACKOFF, 584, 60, 4});
    assert_outcome(killed_with_error, 9,
                   (struct expectation){"killed with an error", TASK_BACKOFF, 96, 9, 4});
    assert_outcome(stopped, 9, (struct expectation){"stopped", TASK_WAITING, 584, 0, 4});
}

static void a_valid_status_stands_whatever_the_exit(void **state)
{
    struct result result = said("done");
    result.wait_status = W_EXITCODE(0, SIGKILL);
    result.kill_reason = KILL_TIMEOUT;
    assert_outcome(result, 9, (struct expectation){"done", TASK_DONE, 4, 0, 4});
}

static void data_is_replaced_by_a_status_but_survives_a_crash(void **state)
{
    static const char *const cases[][2] = {
        {"{\"result\": \"incomplete\", \"data\": {\"row\": 8, \"__bistro_saved_backoff\": 1}}",
         "{\"row\":8}"},
        {"", "{\"row\":7,\"exception\":\"Failed to read a status\"}"},
        {"incomplete", ""},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct status status = status_after(said(cases[i][0]), 9);
        assert_string_equal(status.data ? status.data : "", cases[i][1]);
        status_free(&status);
    }
}

static void a_killed_exec_task_is_not_done_even_if_it_exits_0(void **state)
{
    int64_t reported;
    struct result result = {.ending = ENDING_EXITED, .kill_reason = KILL_OPERATOR};
    struct status status =
        outcome_status(&result, &(struct terms){false, 9, -1}, NULL, 0, &reported);
    assert_int_equal(status.state, TASK_BACKOFF);
    status_free(&status);
}

static void a_stored_backoff_never_waits_longer_than_its_delay(void **state)
{
    struct status status = {.delay = 60, .retry_at_ms = 1000000};
    assert_int_equal(status_wait_ms(&status, 990000), 10000);
    assert_int_equal(status_wait_ms(&status, 0), 60000);
    assert_int_equal(status_wait_ms(&status, 2000000), 0);
}

SUITE(suite_outcome, TEST(every_status_form_has_its_effect),
      TEST(a_malformed_status_is_an_error_that_quotes_it),
      TEST(errors_fail_once_the_delays_are_used_up_but_kills_never_do),
      TEST(a_valid_status_stands_whatever_the_exit),
      TEST(data_is_replaced_by_a_status_but_survives_a_crash),
      TEST(a_killed_exec_task_is_not_done_even_if_it_exits_0),
      TEST(a_stored_backoff_never_waits_longer_than_its_delay));
