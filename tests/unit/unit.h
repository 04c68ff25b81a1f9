/* What every file of unit tests includes. */
#pragma once

#include "common/json/json.h"

#include <setjmp.h>

#include <cmocka.h>

struct suite {
    const struct CMUnitTest *tests;
    size_t count;
};

#define SUITE(name, ...)                                                                           \
    static const struct CMUnitTest name##_tests[] = {__VA_ARGS__};                                 \
    const struct suite name = {name##_tests, COUNT_OF(name##_tests)}
#define TEST(function) cmocka_unit_test(function)

extern const struct suite suite_common, suite_json, suite_cron, suite_policies, suite_sched,
    suite_sched_property, suite_outcome, suite_fleet, suite_throttle, suite_corpus, suite_values,
    suite_backlog;

/* Fails the test unless text is valid JSON. */
struct json *parse(const char *text);
void assert_contains(const char *text, const char *part);
