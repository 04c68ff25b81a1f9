/* bistroctl history: a job's periods, and the tasks whose last success is old. */
#include "ctl/history.h"

#include "common/base/clock.h"
#include "common/base/units.h"
#include "ctl/command.h"

#include <stdio.h>
#include <time.h>

struct phrase local_time(int64_t time)
{
    struct phrase phrase = {""};
    struct tm fields;
    if (localtime_r(&(time_t){time}, &fields))
        strftime(phrase.text, sizeof phrase.text,
                 fields.tm_sec ? "%Y-%m-%d %H:%M:%S %Z" : "%Y-%m-%d %H:%M %Z", &fields);
    return phrase;
}

/* As in "3h 20m ago". */
static struct phrase age_of(int64_t success_time)
{
    struct phrase phrase = {"never"};
    int64_t age = clock_wall_ms() / 1000 - success_time;
    if (success_time)
        snprintf(phrase.text, sizeof phrase.text, "%s ago",
                 duration_format(age > 0 ? (double)age : 0).text);
    return phrase;
}

void print_recurrence(const struct json *job, bool with_name)
{
    int64_t missed = json_get_integer(job, "missed", 0);
    int64_t never = json_get_integer(job, "never_succeeded", 0);
    int64_t next = json_get_integer(job, "next_time", 0);
    struct buf line = {0};
    if (missed)
        buf_format(&line, "; %s MISSED", counted(missed, "task").text);
    if (never)
        buf_format(&line, "; no success yet for %s", counted(never, "task").text);
    else if (json_get_integer(job, "oldest_success_time", 0))
        buf_format(&line, "; oldest success %s",
                   age_of(json_get_integer(job, "oldest_success_time", 0)).text);
    if (next)
        buf_format(&line, "; next at %s", local_time(next).text);
    if (line.length)
        print_styled(missed ? BAD : PLAIN, "%s: %s",
                     with_name ? json_get_string(job, "name", "") : "Periods", line.data + 2);
    buf_free(&line);
}

static void add_outcome(struct table *table, const struct json *period)
{
    static const struct {
        const char *outcome, *shown;
        enum style style;
    } looks[] = {{"done", "done", GOOD},
                 {"missed", "MISSED", BAD},
                 {"unknown", "UNKNOWN", WARY},
                 {"open", "open", BUSY},
                 {"empty", "no tasks", WARY}};
    const char *outcome = json_get_string(period, "outcome", "");
    size_t i = 0;
    while (i < COUNT_OF(looks) && strcmp(looks[i].outcome, outcome) != 0)
        i++;
    table_add(table, "%s", i < COUNT_OF(looks) ? looks[i].shown : outcome);
    table_style(table, i < COUNT_OF(looks) ? looks[i].style : PLAIN);
}

static void add_note(struct table *table, const struct json *period, bool is_fleet)
{
    struct buf note = {0};
    bool is_missed =
        json_get_integer(period, "missed", 0) || json_get_bool(period, "partial", false);
    const char *lead = !is_missed                                  ? "no word from"
                       : json_get_integer(period, "unreported", 0) ? "on, or no word from,"
                                                                   : "on";
    if (json_get_bool(period, "manual", false))
        buf_add_text(&note, "; run by hand");
    if (is_fleet && json_get_integer(json_get(period, "short"), "hosts", 0))
        buf_format(&note, "; %s %s", lead, named_hosts(json_get(period, "short")).text);
    if (json_get_string(period, "cause", NULL))
        buf_format(&note, "; %s", json_get_string(period, "cause", ""));
    table_add(table, "%s", note.length ? note.data + 2 : "");
    buf_free(&note);
}

static void print_task(const struct json *task)
{
    int64_t success_time = json_get_integer(task, "success_time", 0);
    if (success_time)
        print_line("The last success of %s was %s, at %s.", json_get_string(task, "node", ""),
                   age_of(success_time).text, local_time(success_time).text);
    else
        print_styled(WARY, "%s has had no success yet.", json_get_string(task, "node", ""));
}

static void show_periods(const struct invocation *invocation, const struct json *reply)
{
    const struct json *job = json_get(reply, "job");
    bool is_fleet =
        json_get_integer(job, "hosts", 0) > 1 || json_get_integer(reply, "hosts_not_live", 0);
    struct table table = {.alignment = "llrrrl"};
    JSON_EACH (period, json_get(reply, "periods")) {
        if (!period->previous)
            table_add_headings(&table, "PERIOD OUTCOME DONE MISSED LEFT NOTE");
        table_add(&table, "%s", local_time(json_get_integer(period, "time", 0)).text);
        add_outcome(&table, period);
        table_add(&table, "%s", grouped(json_get_integer(period, "done", 0)).text);
        table_add(&table, "%s", grouped(json_get_integer(period, "missed", 0)).text);
        table_add(
            &table, "%s",
            grouped(json_get_integer(period, "left", 0) + json_get_integer(period, "unreported", 0))
                .text);
        add_note(&table, period, is_fleet);
    }
    if (!table.cells.count)
        print_line(json_get_integer(job, "hosts_recurring", 0)
                       ? "The job has had no period yet."
                       : "The job has no schedule, so it has no periods.");
    table_print(&table);
    if (json_get(reply, "task"))
        print_task(json_get(reply, "task"));
    else
        print_recurrence(job, true);
    print_host_states(reply);
}

static void print_unnamed(const struct json *reply)
{
    int64_t hosts = json_get_integer(reply, "hosts_with_more", 0);
    JSON_EACH (host, json_get(reply, "more")) {
        print_styled(
            WARY, "Up to %s more on %s (%s), whose oldest success is: %s. That host can name them.",
            counted(json_get_integer(host, "at_most", 0), "task").text,
            json_get_string(host, "host", ""), json_get_string(host, "host_state", ""),
            age_of(json_get_integer(host, "oldest_success_time", 0)).text);
        hosts--;
    }
    if (hosts > 0)
        print_styled(WARY, "Likewise on %s more.", counted(hosts, "host").text);
    if (json_get_integer(json_get(reply, "unknown"), "hosts", 0))
        print_styled(WARY, "Not every task is known on %s (%s).",
                     counted(json_get_integer(json_get(reply, "unknown"), "hosts", 0), "host").text,
                     named_hosts(json_get(reply, "unknown")).text);
}

static bool is_empty(const struct invocation *invocation)
{
    struct error unused;
    struct buf path = {0};
    buf_add_text(&path, "/v1/job");
    client_add_parameter(&path, "job", invocation->arguments[0]);
    pass_flags(invocation, &path, (const char *const[]){"host", "label", NULL});
    struct json *reply = client_call(invocation->client, path.data, NULL, &unused);
    bool empty = json_get_bool(json_get(reply, "job"), "empty", false);
    json_free(reply);
    buf_free(&path);
    return empty;
}

static void show_successes(const struct invocation *invocation, const struct json *reply)
{
    if (!json_get_bool(reply, "recurs", false)) {
        print_line("The job has no schedule, so its last successes are not kept.");
        return;
    }
    struct table table = {.alignment = "llrl"};
    JSON_EACH (task, json_get(reply, "tasks")) {
        bool is_live = strcmp(json_get_string(task, "host_state", ""), "live") == 0;
        if (!task->previous)
            table_add_headings(&table, "NODE HOST SUCCEEDED NOTE");
        table_add_member(&table, task, "node");
        table_add_member(&table, task, "host");
        table_add(&table, "%s", age_of(json_get_integer(task, "success_time", 0)).text);
        table_add(&table, "%s%s%s",
                  !is_live                               ? "no word from its host"
                  : json_get_bool(task, "missed", false) ? "missed"
                                                         : "",
                  json_get_string(task, "cause", NULL) ? ": " : "",
                  json_get_string(task, "cause", ""));
    }
    bool is_clear = !json_get_integer(reply, "total", 0) &&
                    !json_get_integer(reply, "hosts_with_more", 0) &&
                    !json_get_integer(json_get(reply, "unknown"), "hosts", 0);
    if (is_clear && is_empty(invocation))
        print_styled(
            WARY,
            "The job has no tasks, so nothing has succeeded; check its filters and the nodes.");
    else if (is_clear)
        print_styled(GOOD, "No task's last success is older than %s.",
                     flag_text(invocation, "older_than"));
    table_print(&table);
    print_page_note(reply, "tasks", flag_text(invocation, "offset"));
    print_unnamed(reply);
}

static bool run_history(struct invocation *invocation)
{
    double age = -1;
    if (!flag_seconds(invocation, "older_than", &age))
        return false;
    if (age < 0)
        return get_and_show(invocation, "/v1/history", show_periods);
    if (invocation->arguments[1]) {
        invocation->failure_status = EXIT_USAGE;
        return FAIL(&invocation->error, "--older-than looks at every node, so give only the job");
    }
    struct buf path = {0};
    buf_format(&path, "/v1/successes?older_than_sec=%.0f", age);
    client_add_parameter(&path, "job", invocation->arguments[0]);
    pass_flags(invocation, &path, (const char *const[]){"host", "label", "limit", "offset", NULL});
    bool ok = call_and_show(invocation, path.data, NULL, show_successes);
    buf_free(&path);
    return ok;
}

const struct ctl_command command_history = {
    "history",
    "JOB [NODE]",
    "Show a job's recent periods, or the tasks whose last success is old",
    1,
    2,
    (const char *const[]){"host", "label", "older_than", "limit", "offset", NULL},
    run_history,
};
