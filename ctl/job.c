/* bistroctl job and failures: what lies behind a job's totals. */
#include "ctl/job.h"

#include "common/base/text.h"
#include "common/base/units.h"
#include "common/fleet/hold.h"
#include "ctl/amounts.h"
#include "ctl/history.h"

#include <stdio.h>

void add_job_summary(struct buf *line, const struct json *job)
{
    static const char *const keys[] = {"running", "backoff", "failed",
                                       "missed",  "blocked", "stuck"};
    progress_add(line, job, INT32_MAX);
    if (!json_get_integer(job, "total", 0) && json_get_bool(job, "known", false))
        buf_add_text(line,
                     json_get_bool(job, "empty", true) || !json_get_bool(job, "finished", false)
                         ? "  no tasks"
                         : "  no tasks now; the last period is done");
    else
        buf_format(line, "  %s of %s done", grouped(json_get_integer(job, "done", 0)).text,
                   grouped(json_get_integer(job, "total", 0)).text);
    for (size_t i = 0; i < COUNT_OF(keys); i++)
        if (json_get_integer(job, keys[i], 0))
            buf_format(line, ", %s %s", grouped(json_get_integer(job, keys[i], 0)).text, keys[i]);
    struct buf units = {0};
    add_units(&units, "; ", job);
    text_add_printable(line, buf_text(&units));
    if (json_get_number(job, "rate", 0) > 0 && units.length)
        buf_format(line, ", ETA %s", eta_of(job).text);
    else if (json_get_number(job, "rate", 0) > 0)
        buf_format(line, "; %s, ETA %s", rate_of(job).text, eta_of(job).text);
    buf_free(&units);
}

static void print_crowd(const char *what, const struct json *crowd, const char *detail)
{
    int64_t count = json_get_integer(crowd, "hosts", 0);
    if (count)
        print_styled(WARY, "%s %s (%s)%s%s", what, counted(count, "host").text,
                     named_hosts(crowd).text, detail ? ": " : "", detail ? detail : "");
}

void print_obstacles(const struct json *reply)
{
    int64_t duplicated = json_get_integer(reply, "hosts_duplicated", 0);
    print_each(BAD, "Invalid: ", json_get(json_get(reply, "job"), "errors"));
    print_crowd("Missed on", json_get(reply, "missed"),
                json_get_string(json_get(reply, "missed"), "cause", NULL));
    print_crowd("No word from", json_get(reply, "silent"),
                "there may be work left; if a host is gone for good, as a former primary may be, "
                "run `bistroctl forget HOST`");
    print_crowd("No word from", json_get(reply, "outdated"),
                "it had another version of the job, so there may be work left");
    print_crowd("No fresh look at the config and nodes yet on", json_get(reply, "unchecked"),
                "a host looks at once if it takes orders, and otherwise when its nodes are due; "
                "see --max-age");
    JSON_EACH (crowd, json_get(reply, "in_doubt"))
        print_crowd("Not finished on", crowd, json_get_string(crowd, "doubt", ""));
    print_crowd("Not in the config of", json_get(reply, "lacking"), NULL);
    bool lacks_server = false;
    JSON_EACH (crowd, json_get(reply, "held")) {
        const char *hold = json_get_string(crowd, "hold", "");
        lacks_server = lacks_server || hold_line_is(hold, HOLD_DATABASE);
        print_crowd(hold_line_is(hold, HOLD_SCHEDULE) ? "Between periods on"
                    : hold_line_is(hold, HOLD_ROLE)   ? "No tasks on"
                                                      : "Held on",
                    crowd, hold);
    }
    if (lacks_server && json_get_integer(json_get(reply, "job"), "hosts", 0) > 1)
        print_line(
            "If a host's server is gone for good, as a former primary may be, stop its agent "
            "and run `bistroctl forget HOST`.");
    print_each(BAD, "A host's error: ", json_get(reply, "errors"));
    if (duplicated)
        print_styled(BAD, "Two agents share %s; see `bistroctl hosts --only duplicated`.",
                     counted(duplicated, "name").text);
}

static void print_stragglers(const struct json *reply)
{
    struct table hosts = {.alignment = "llrrr"};
    bool has_progress = json_first(json_get(json_get(reply, "job"), "units"));
    struct table tasks = {.alignment = has_progress ? "llrl" : "llr"};
    JSON_EACH (host, json_get(reply, "slowest_hosts")) {
        if (!host->previous) {
            print_line("%s", "");
            table_add(&hosts, "SLOWEST HOSTS");
            table_style(&hosts, BOLD);
            table_add_headings(&hosts, "STATE LEFT RATE ETA");
        }
        table_add_member(&hosts, host, "host");
        table_add_member(&hosts, host, "state");
        table_add_member(&hosts, host, "left");
        table_add(&hosts, "%s", rate_of(host).text);
        table_add(&hosts, "%s", eta_of(host).text);
    }
    table_print(&hosts);
    JSON_EACH (task, json_get(reply, "longest_tasks")) {
        if (!task->previous) {
            print_line("%s", "");
            table_add(&tasks, "LONGEST TASKS");
            table_style(&tasks, BOLD);
            table_add_headings(&tasks, has_progress ? "HOST RUNNING PROGRESS" : "HOST RUNNING");
        }
        table_add_member(&tasks, task, "node");
        table_add_member(&tasks, task, "host");
        table_add(&tasks, "%s", duration_format(json_get_number(task, "running_sec", 0)).text);
        if (has_progress)
            table_add(&tasks, "%s", task_progress_of(task).text);
    }
    table_print(&tasks);
}

void show_job(const struct invocation *invocation, const struct json *reply)
{
    struct buf line = {0};
    add_job_summary(&line, json_get(reply, "job"));
    puts(line.data);
    buf_free(&line);
    print_recurrence(json_get(reply, "job"), false);
    print_host_states(reply);
    print_obstacles(reply);
    JSON_EACH (version, json_get(reply, "versions"))
        print_line("Config %.8s on %s (%s)", json_get_string(version, "config_hash", ""),
                   counted(json_get_integer(version, "hosts", 0), "host").text,
                   named_hosts(version).text);
    print_stragglers(reply);
}

static bool run_job(struct invocation *invocation)
{
    return get_and_show(invocation, "/v1/job", show_job);
}

const struct ctl_command command_job = {
    "job",   "JOB", "Show a job's held hosts, config versions and stragglers",
    1,       1,     (const char *const[]){"host", "label", NULL},
    run_job,
};

/* The lines around a sample's message, unless the sample before had the same. */
static void print_context(const struct json *sample)
{
    const char *line = json_get_string(sample, "context", "");
    if (strcmp(line, json_get_string(sample->previous, "context", "")) == 0)
        return;
    while (*line) {
        int length = (int)strcspn(line, "\n");
        print_line("      | %.*s", length, line);
        line += line[length] ? length + 1 : length;
    }
}

static void show_failures(const struct invocation *invocation, const struct json *reply)
{
    JSON_EACH (group, json_get(reply, "failures")) {
        print_styled(BOLD, "%s: %s on %s: %s", json_get_string(group, "job", ""),
                     counted(json_get_integer(group, "count", 0), "task").text,
                     counted(json_get_integer(group, "hosts", 0), "host").text,
                     json_get_string(group, "message", ""));
        JSON_EACH (sample, json_get(group, "samples")) {
            print_line("    %s on %s: %s", json_get_string(sample, "node", ""),
                       json_get_string(sample, "host", ""), json_get_string(sample, "message", ""));
            print_context(sample);
        }
    }
    if (!json_get_integer(reply, "total", 0))
        print_line("No task is failing%s.",
                   json_get_integer(reply, "hosts_not_live", 0) ? ", as far as is known" : "");
    print_page_note(reply, "failures", flag_text(invocation, "offset"));
    if (json_get_integer(reply, "hosts_not_live", 0))
        print_host_states(reply);
}

static bool run_failures(struct invocation *invocation)
{
    return get_and_show(invocation, "/v1/failures", show_failures);
}

const struct ctl_command command_failures = {
    "failures",
    "[JOB]",
    "Group the failing and missed tasks by their causes",
    0,
    1,
    (const char *const[]){"host", "label", "limit", "offset", NULL},
    run_failures,
};
