#include "agent/config/rules.h"

#include "common/base/text.h"

#include <ctype.h>

static const char *const kill_methods[] = {"term", "kill", "term_wait_kill", NULL};

void job_rules_init(struct job_rules *rules, unsigned level, bool kill_orphans)
{
    static const int64_t delays[] = {15, 30, 60, 300, 900, 3600, 7200, 21600, 86400};
    *rules = (struct job_rules){
        .level = level,
        .backoff.repeat = true,
        .orphan_delay_ms = kill_orphans ? 0 : -1,
        .kill_method = KILL_TERM_WAIT_KILL,
        .kill_wait_ms = 10000,
        .use_canary_pipe = true,
        .task_subprocess = json_new_object(),
    };
    for (size_t i = 0; i < COUNT_OF(delays); i++)
        ARRAY_PUSH(rules->backoff.delays, delays[i]);
    json_add_integer(rules->task_subprocess, "poll_ms", 10);
    json_add_integer(rules->task_subprocess, "max_log_lines_per_poll_interval", 50);
    json_add_integer(rules->task_subprocess, "parent_death_signal", 9);
    json_add_bool(rules->task_subprocess, "process_group_leader", false);
    json_add_bool(rules->task_subprocess, "use_canary_pipe", true);
    struct json *cgroups = json_add_object(rules->task_subprocess, "cgroups");
    json_add_string(cgroups, "root", "");
    json_add_string(cgroups, "slice", "");
    json_add_array(cgroups, "subsystems");
    json_add_bool(cgroups, "kill_without_freezer", false);
}

void job_rules_copy(struct job_rules *to, const struct job_rules *from)
{
    *to = *from;
    to->backoff = (struct backoff){.repeat = from->backoff.repeat};
    for (size_t i = 0; i < from->backoff.delays.count; i++)
        ARRAY_PUSH(to->backoff.delays, from->backoff.delays.items[i]);
    to->task_subprocess = json_add_copy(NULL, NULL, from->task_subprocess);
}

static bool is_word(const struct json *item, const char *word)
{
    return item->type == JSON_STRING && text_same_word(item->text, word);
}

static bool read_delays(struct backoff *backoff, const struct json *list, struct problems *problems)
{
    JSON_EACH_LISTED (item, list) {
        int64_t delay;
        backoff->repeat = is_word(item, "repeat");
        if (backoff->repeat || is_word(item, "fail")) {
            if (item != list && item->next)
                problem_warning(problems, item->next, "what follows \"%s\" is ignored", item->text);
            break;
        }
        if (item->type == JSON_STRING && isalpha((unsigned char)*item->text) &&
            !strpbrk(item->text, "0123456789"))
            return read_mismatch(problems, item, "a delay, \"repeat\" or \"fail\"", "");
        if (!read_whole_seconds(problems, item, 1, INT32_MAX, &delay))
            return false;
        ARRAY_PUSH(backoff->delays, delay);
    }
    if (json_first_listed(list) && (backoff->delays.count || !backoff->repeat))
        return true;
    problem_error(problems, list, "backoff needs at least one delay, or \"fail\" alone");
    return false;
}

static void read_backoff(struct job_rules *rules, const struct json *value,
                         struct problems *problems)
{
    struct backoff backoff = {0};
    if (read_listed(problems, value) && read_delays(&backoff, value, problems)) {
        ARRAY_FREE(rules->backoff.delays);
        rules->backoff = backoff;
    } else {
        ARRAY_FREE(backoff.delays);
    }
}

static void read_orphan_delay(struct job_rules *rules, const struct json *value,
                              struct problems *problems)
{
    double seconds;
    if (!value)
        return;
    bool at_once = value->text && text_same_word(value->text, "true");
    rules->orphan_delay_ms = at_once ? 0 : -1;
    if (!at_once && !read_is_never(value) && !(read_is_number(value, &seconds) && seconds < 0))
        read_seconds(problems, value, 0, &rules->orphan_delay_ms);
}

/* Bistro's keys end in what they count. */
static bool read_setting_number(const struct json *member, struct problems *problems,
                                int64_t *result)
{
    double unused;
    int number;
    if (text_ends_with(member->key, "_ms"))
        return read_milliseconds(problems, member, INT32_MIN, INT32_MAX, result);
    if (!text_ends_with(member->key, "_signal") || read_is_number(member, &unused))
        return read_integer(problems, member, INT32_MIN, INT32_MAX, result);
    if (!read_signal(problems, member, &number))
        return false;
    *result = number;
    return true;
}

/* Replaces each default that the object sets with a value of the same type. */
static void read_like(struct json *defaults, const struct json *value, struct problems *problems)
{
    struct strings keys = {0};
    JSON_EACH (member, defaults)
        strings_add(&keys, member->key);
    JSON_EACH (member, read_record(problems, value, (const char *const *)keys.items)) {
        struct json *old = json_get(defaults, member->key);
        struct json *replacement = NULL;
        struct strings list = {0};
        const char *text;
        int64_t integer;
        bool truth;
        if (json_is(old, JSON_OBJECT))
            read_like(old, member, problems);
        else if (json_is(old, JSON_BOOL) && read_bool(problems, member, &truth))
            replacement = json_add_bool(defaults, member->key, truth);
        else if (json_is(old, JSON_NUMBER) && read_setting_number(member, problems, &integer))
            replacement = json_add_integer(defaults, member->key, integer);
        else if (json_is(old, JSON_STRING) && read_string(problems, member, &text))
            replacement = json_add_string(defaults, member->key, text);
        else if (json_is(old, JSON_ARRAY) && read_strings(problems, member, &list))
            replacement = json_add_strings(defaults, member->key, &list);
        json_free(replacement ? old : NULL);
        strings_free(&list);
    }
    strings_free(&keys);
}

static void read_task_subprocess(struct job_rules *rules, const struct json *value,
                                 struct problems *problems)
{
    read_like(rules->task_subprocess, value, problems);
    rules->use_canary_pipe = json_get_bool(rules->task_subprocess, "use_canary_pipe", true);
    const struct json *subsystems = json_get(json_get(value, "cgroups"), "subsystems");
    if (json_first_listed(subsystems))
        problem_warning(problems, subsystems,
                        "tasks are not put in cgroup v1 groups, so limits set on those do not "
                        "apply; put the agent itself there");
}

static void read_kill_subprocess(struct job_rules *rules, const struct json *value,
                                 struct problems *problems)
{
    static const char *const keys[] = {"method", "kill_wait_ms", NULL};
    unsigned method = rules->kill_method;
    read_record(problems, value, keys);
    read_choice(problems, json_get(value, "method"), kill_methods, &method);
    rules->kill_method = method;
    read_milliseconds(problems, json_get(value, "kill_wait_ms"), 0, INT32_MAX,
                      &rules->kill_wait_ms);
    /* Bistro's default, which its API writes out. It never meant "no time to clean up". */
    if (!rules->kill_wait_ms)
        rules->kill_wait_ms = 10000;
}

void job_rules_read(struct job_rules *rules, const struct json *object,
                    const struct strings *levels, struct problems *problems)
{
    const struct json *level = json_get(object, "level_for_tasks");
    if (level_read(levels, level, problems, &rules->level) && rules->level == levels->count)
        problem_warning(problems, level,
                        "the worker level has no nodes, so there are no tasks; for one task a "
                        "host, use \"instance\"");
    read_backoff(rules, json_get(object, "backoff"), problems);
    read_orphan_delay(rules, json_get(object, "kill_orphan_tasks_after_sec"), problems);
    read_task_subprocess(rules, json_get(object, "task_subprocess"), problems);
    read_kill_subprocess(rules, read_either(problems, object, "kill_subprocess", "kill_request"),
                         problems);
}

void job_rules_write(const struct job_rules *rules, struct json *object)
{
    struct json *backoff = json_add_array(object, "backoff");
    for (size_t i = 0; i < rules->backoff.delays.count; i++)
        json_add_integer(backoff, NULL, rules->backoff.delays.items[i]);
    json_add_string(backoff, NULL, rules->backoff.repeat ? "repeat" : "fail");
    if (rules->orphan_delay_ms < 0)
        json_add_bool(object, "kill_orphan_tasks_after_sec", false);
    else
        json_add_number(object, "kill_orphan_tasks_after_sec",
                        (double)rules->orphan_delay_ms / 1000);
    json_add_copy(object, "task_subprocess", rules->task_subprocess);
    struct json *kill = json_add_object(object, "kill_subprocess");
    json_add_string(kill, "method", kill_methods[rules->kill_method]);
    json_add_integer(kill, "kill_wait_ms", rules->kill_wait_ms);
}

void job_rules_free(struct job_rules *rules)
{
    ARRAY_FREE(rules->backoff.delays);
    json_free(rules->task_subprocess);
}
