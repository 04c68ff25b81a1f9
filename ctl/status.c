/* bistroctl status and hosts: progress by job, and by host. */
#include "ctl/command.h"

#include "common/report.h"

#include <inttypes.h>

static void add_counts(struct table *table, const struct json *counts)
{
    static const char *const keys[] = {"done", "running", "waiting", "backoff", "failed", "total"};
    table_add_progress(table, counts);
    for (size_t i = 0; i < COUNT_OF(keys); i++)
        table_add_member(table, counts, keys[i]);
}

static void print_host_states(const struct json *reply)
{
    struct buf line = {0};
    JSON_EACH (state, json_get(reply, "host_states"))
        if (state->text && strcmp(state->text, "0") != 0)
            buf_format(&line, "%s%s %s", line.length ? ", " : "", state->text, state->key);
    if (!line.length)
        print_line(
            "No host has reported yet. Start an agent with --aggregator tcp://THIS-HOST:7400.");
    else
        print_line("Hosts: %s%s", line.data,
                   json_get_integer(reply, "hosts_not_live", 0)
                       ? " (counts include the last report of each)"
                       : "");
    buf_free(&line);
}

/* Prints an object's messages of one kind, each after the object's name. */
static void print_notes(const struct json *object, const char *key, const char *kind)
{
    char *prefix = xformat("%s: %s: ", json_get_string(object, "name", ""), kind);
    print_each(prefix, json_get(object, key));
    free(prefix);
}

static void show_status(const struct invocation *invocation, const struct json *reply)
{
    const struct json *jobs = json_get(reply, "jobs");
    struct table table = {.alignment = "llrrrrrr"};
    if (json_first(jobs))
        table_add_headings(&table, "JOB PROGRESS DONE RUNNING WAITING BACKOFF FAILED TOTAL");
    else
        print_line("There are no jobs.");
    JSON_EACH (job, jobs) {
        table_add_member(&table, job, "name");
        add_counts(&table, job);
    }
    table_print(&table);
    print_host_states(reply);
    JSON_EACH (job, jobs) {
        print_notes(job, "errors", "invalid");
        print_notes(job, "holds", "held");
    }
    print_each("error: ", json_get(reply, "errors"));
    print_each("warning: ", json_get(reply, "warnings"));
}

static bool run_status(struct invocation *invocation)
{
    return call_and_show(invocation, "/v1/jobs", NULL, show_status);
}

const struct ctl_command command_status = {"status", "",        "Show each job's progress", 0, 0,
                                           NULL,     run_status};

static void add_age(struct table *table, double seconds)
{
    if (seconds < 120)
        table_add(table, "%.0fs", seconds);
    else if (seconds < 7200)
        table_add(table, "%.0fm", seconds / 60);
    else
        table_add(table, "%.0fh", seconds / 3600);
}

static void show_hosts(const struct invocation *invocation, const struct json *reply)
{
    const struct json *hosts = json_get(reply, "hosts");
    struct table table = {.alignment = "llrlrrrrrr"};
    if (json_first(hosts))
        table_add_headings(&table,
                           "HOST STATE SEEN PROGRESS DONE RUNNING WAITING BACKOFF FAILED TOTAL");
    JSON_EACH (host, hosts) {
        table_add_member(&table, host, "name");
        table_add_member(&table, host, "state");
        add_age(&table, json_get_number(host, "age_sec", 0));
        add_counts(&table, host);
    }
    table_print(&table);
    print_page_note(reply, "hosts", flag_text(invocation, "offset"));
    print_host_states(reply);
    JSON_EACH (host, hosts)
        print_notes(host, "errors", "error");
}

static const char *const paging[] = {"limit", "offset", NULL};

static bool run_hosts(struct invocation *invocation)
{
    struct buf path = {0};
    buf_add_text(&path, "/v1/hosts");
    pass_flags(invocation, &path, paging);
    bool ok = call_and_show(invocation, path.data, NULL, show_hosts);
    buf_free(&path);
    return ok;
}

const struct ctl_command command_hosts = {
    "hosts", "", "Show each host's state and progress", 0, 0, paging, run_hosts};
