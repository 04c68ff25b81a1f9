#include "tests/unit/unit.h"

struct json *parse(const char *text)
{
    struct error error;
    struct json *value = json_parse(text, strlen(text), "test", &error);
    if (!value)
        fail_msg("%s", error.text);
    return must(value);
}

void assert_contains(const char *text, const char *part)
{
    if (!text || !strstr(text, part))
        fail_msg("\"%s\" lacks \"%s\"", text ? text : "(null)", part);
}

int main(void)
{
    const struct suite *suites[] = {
        &suite_common,   &suite_json,           &suite_cron,    &suite_policies,
        &suite_sched,    &suite_sched_property, &suite_outcome, &suite_fleet,
        &suite_throttle, &suite_corpus,         &suite_values,  &suite_backlog,
    };
    int failed = 0;
    for (size_t i = 0; i < COUNT_OF(suites); i++)
        failed += _cmocka_run_group_tests("unit", suites[i]->tests, suites[i]->count, NULL, NULL);
    return failed ? EXIT_FAILURE : EXIT_SUCCESS;
}
