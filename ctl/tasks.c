/* bistroctl tasks, resources and throttles: what one agent is doing. */
#include "ctl/amounts.h"
#include "ctl/command.h"

#include <inttypes.h>
#include <time.h>

static void add_note(struct table *table, const struct json *task)
{
    struct buf note = {0};
    if (json_get(task, "progress"))
        buf_format(&note, "%s; ", task_progress_of(task).text);
    if (json_get(task, "start_time"))
        buf_format(&note, "for %" PRId64 " s; ",
                   (int64_t)time(NULL) - json_get_integer(task, "start_time", 0));
    if (json_get_bool(task, "stuck", false))
        buf_add_text(&note, "stuck: a process has survived KILL; ");
    if (json_get_bool(task, "infeasible", false))
        buf_add_text(&note, "infeasible: it needs more than a limit; ");
    if (json_get(task, "retry_in_sec"))
        buf_format(&note, "next try in %.0f s; ", json_get_number(task, "retry_in_sec", 0));
    if (json_get_bool(task, "missed", false))
        buf_format(&note, "missed%s%s; ", json_get(task, "message") ? "" : ": ",
                   json_get(task, "message") ? "" : json_get_string(task, "cause", ""));
    if (json_get(task, "message"))
        buf_format(&note, "last run: %s; ", json_get_string(task, "message", ""));
    table_add(table, "%.*s", note.length ? (int)note.length - 2 : 0, buf_text(&note));
    buf_free(&note);
}

static void show_tasks(const struct invocation *invocation, const struct json *reply)
{
    struct table table = {.alignment = "lllrl"};
    table_add_headings(&table, "JOB NODE STATE ATTEMPTS NOTE");
    JSON_EACH (task, json_get(reply, "tasks")) {
        table_add_member(&table, task, "job");
        table_add_member(&table, task, "node");
        table_add_member(&table, task, "state");
        table_add_member(&table, task, "attempts");
        add_note(&table, task);
    }
    table_print(&table);
    print_page_note(reply, "tasks", flag_text(invocation, "offset"));
}

static const char *const task_flags[] = {"state", "limit", "offset", NULL};

static bool run_tasks(struct invocation *invocation)
{
    return get_and_show(invocation, "/v1/tasks", show_tasks);
}

const struct ctl_command command_tasks = {
    "tasks", "[JOB]", "List tasks, with the last error of each", 0, 1, task_flags, run_tasks};

static void show_resources(const struct invocation *invocation, const struct json *reply)
{
    static const char *const keys[] = {"resource", "level", "node", "used", "limit", "waiting"};
    struct table table = {.alignment = "lllrrrl"};
    table_add_headings(&table, "RESOURCE LEVEL NODE USED LIMIT WAITING NOTE");
    JSON_EACH (usage, json_get(reply, "resources")) {
        for (size_t i = 0; i < COUNT_OF(keys); i++)
            table_add_member(&table, usage, keys[i]);
        table_add(&table, "%s",
                  json_get_bool(usage, "over_limit", false) ? "over its limit until tasks end"
                                                            : "");
    }
    table_print(&table);
}

static bool run_resources(struct invocation *invocation)
{
    return call_and_show(invocation, "/v1/resources", NULL, show_resources);
}

const struct ctl_command command_resources = {
    "resources", "",           "Show the resources in use, and the demand for them", 0, 0,
    NULL,        run_resources};

static void show_throttles(const struct invocation *invocation, const struct json *reply)
{
    static const char *const keys[] = {"reading", "hold", "resume", "stop", "target"};
    struct table table = {.alignment = "llrrrrrl"};
    table_add_headings(&table, "THROTTLE STATE READING HOLD RESUME STOP TARGET NOTE");
    JSON_EACH (throttle, json_get(reply, "throttles")) {
        bool holding = json_get_bool(throttle, "holding", false);
        table_add_member(&table, throttle, "name");
        table_add(&table, "%s", holding ? "holding" : "open");
        table_style(&table, holding ? WARY : GOOD);
        for (size_t i = 0; i < COUNT_OF(keys); i++)
            table_add(&table, json_is(json_get(throttle, keys[i]), JSON_NUMBER) ? "%.6g" : "-",
                      json_get_number(throttle, keys[i], 0));
        if (json_get(throttle, "limit") && !json_get_string(throttle, "failure", NULL))
            table_add(&table, "limits \"%s\" to %.3g", json_get_string(throttle, "resource", ""),
                      json_get_number(throttle, "limit", 0));
        else
            table_add(&table, "%s", json_get_string(throttle, "failure", ""));
    }
    table_print(&table);
}

static bool run_throttles(struct invocation *invocation)
{
    return call_and_show(invocation, "/v1/throttles", NULL, show_throttles);
}

const struct ctl_command command_throttles = {
    "throttles", "", "Show each throttle's reading and thresholds", 0, 0, NULL, run_throttles,
};
