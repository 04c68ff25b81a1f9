/* bistroctl status and hosts: progress by job, and by host. */
#include "ctl/command.h"

#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/base/units.h"
#include "common/fleet/hold.h"
#include "ctl/amounts.h"
#include "ctl/history.h"
#include "ctl/shared.h"

#include <poll.h>
#include <stdio.h>
#include <unistd.h>

#define COUNT_HEADINGS "PROGRESS DONE RUNNING WAITING BACKOFF FAILED TOTAL"

static void add_counts(struct table *table, const struct json *counts)
{
    static const char *const keys[] = {"done", "running", "waiting", "backoff", "failed", "total"};
    static const enum style styles[] = {PLAIN, PLAIN, PLAIN, WARY, BAD, PLAIN};
    table_add_progress(table, counts);
    for (size_t i = 0; i < COUNT_OF(keys); i++) {
        table_add_member(table, counts, keys[i]);
        table_style(table, json_get_integer(counts, keys[i], 0) ? styles[i] : PLAIN);
    }
}

/* Prints an object's messages of one kind, each after the object's name. */
static void print_notes(const struct json *object, const char *key, const char *kind,
                        enum style style)
{
    char *prefix = xformat("%s: %s: ", json_get_string(object, "name", ""), kind);
    print_each(style, prefix, json_get(object, key));
    free(prefix);
}

/* Neither a standby nor a wait for the next period is trouble. That period's time is printed with
 * the job's periods. */
static void print_holds(const struct json *object, const char *where)
{
    const char *name = json_get_string(object, "name", "");
    JSON_EACH (hold, json_get(object, "holds")) {
        if (!hold->text)
            continue;
        bool is_schedule = hold_line_is(hold->text, HOLD_SCHEDULE);
        if (!is_schedule && !hold_line_is(hold->text, HOLD_ROLE))
            print_styled(WARY, "%s: %s: %s", name, where, hold->text);
        else if (!is_schedule || !json_get_integer(object, "next_time", 0))
            print_line("%s: %s", name, hold->text);
    }
}

/* group is NULL unless the table has a column for it. */
static void add_jobs(struct table *table, const struct json *jobs, const char *group)
{
    JSON_EACH (job, jobs) {
        if (group)
            table_add(table, "%s", *group ? group : "-");
        table_add_member(table, job, "name");
        add_counts(table, job);
        table_add(table, "%s", eta_of(job).text);
    }
}

static void print_job_notes(const struct json *job, bool is_one_host)
{
    int64_t held = json_get_integer(job, "hosts_held", 0);
    char *where = is_one_host ? xstrdup("held") : xformat("held on %s", counted(held, "host").text);
    print_notes(job, "errors", "invalid", BAD);
    print_recurrence(job, true);
    print_notes(job, "doubts", "not finished", WARY);
    print_holds(job, where);
    const char *name = json_get_string(job, "name", "");
    bool is_explained = false;
    JSON_EACH (hold, json_get(job, "holds"))
        is_explained = is_explained || (hold->text && hold_line_is(hold->text, HOLD_ROLE));
    if (json_get_bool(job, "empty", false) && json_get_bool(job, "enabled", false) && !is_explained)
        print_styled(WARY, "%s: it has no tasks; check its filters and the nodes", name);
    if (json_get_integer(job, "hosts_silent", 0))
        print_styled(WARY,
                     "%s: not finished: no word from %s, where there may be work left; `bistroctl "
                     "job` says which",
                     name, counted(json_get_integer(job, "hosts_silent", 0), "host").text);
    else if (json_get_integer(job, "hosts_outdated", 0))
        print_styled(WARY,
                     "%s: not finished: no word from %s since it had another version of the job",
                     name, counted(json_get_integer(job, "hosts_outdated", 0), "host").text);
    free(where);
}

static void show_status(const struct invocation *invocation, const struct json *reply)
{
    const struct json *jobs = json_get(reply, "jobs");
    const char *label = flag_text(invocation, "group_by");
    struct table table = {.alignment = label ? "lllrrrrrrr" : "llrrrrrrr"};
    if (json_first(jobs) && label)
        table_add_headings(&table, "GROUP");
    if (json_first(jobs))
        table_add_headings(&table, "JOB " COUNT_HEADINGS " ETA");
    else
        print_line("There are no jobs.");
    add_jobs(&table, label ? NULL : jobs, NULL);
    JSON_EACH (group, json_get(reply, "groups"))
        add_jobs(&table, json_get(group, "jobs"), json_get_string(group, "value", ""));
    table_print(&table);
    JSON_EACH (job, jobs)
        print_units(job);
    print_host_states(reply);
    print_shared_summary(invocation);
    bool failing = false;
    bool can_make_up = false;
    JSON_EACH (job, jobs) {
        print_job_notes(job, !json_get(reply, "aggregator"));
        failing = failing || json_get_integer(job, "failed", 0) ||
                  json_get_integer(job, "backoff", 0) || json_get_integer(job, "missed", 0);
        can_make_up = can_make_up || (json_get_integer(job, "missed", 0) &&
                                      json_get_integer(job, "hosts_scheduled", 0));
    }
    print_each(BAD, "error: ", json_get(reply, "errors"));
    print_each(WARY, "warning: ", json_get(reply, "warnings"));
    if (can_make_up)
        print_line("`bistroctl failures` says why tasks were missed, and `bistroctl run JOB "
                   "--missed` runs them now.");
    else if (failing)
        print_line("Some tasks have failed; `bistroctl failures` says how.");
}

/* Goes on while the daemon is away, and says so. */
static bool watch_status(struct invocation *invocation)
{
    bool redraws = terminal_width(STDOUT_FILENO) && !invocation->json;
    /* So that the screen is cleared and drawn in one write. */
    setvbuf(stdout, NULL, _IOFBF, 1 << 16);
    for (bool first = true; !ferror(stdout); first = false) {
        fputs(redraws ? "\033[H\033[2J" : first || invocation->json ? "" : "\n", stdout);
        if (!invocation->json)
            print_line("At %.19sZ:", clock_format(clock_wall_ms()).text);
        bool ok = get_and_show(invocation, "/v1/jobs", show_status);
        if (!ok && (first || invocation->json) && !client_is_restarting(invocation->client))
            return false;
        if (!ok && invocation->json)
            log_warning("%s", invocation->error.text);
        else if (!ok)
            print_styled(BAD, "error: %s", invocation->error.text);
        fflush(stdout);
        poll(NULL, 0, 1000);
    }
    return FAIL(&invocation->error, "cannot write the output");
}

static bool run_status(struct invocation *invocation)
{
    return flag_is_on(invocation, "watch") ? watch_status(invocation)
                                           : get_and_show(invocation, "/v1/jobs", show_status);
}

const struct ctl_command command_status = {
    "status",   "[JOB]", "Show each job's progress",
    0,          1,       (const char *const[]){"host", "label", "group_by", "watch", NULL},
    run_status,
};

static void show_hosts(const struct invocation *invocation, const struct json *reply)
{
    const struct json *hosts = json_get(reply, "hosts");
    struct table table = {.alignment = "llrlrrrrrr"};
    if (json_first(hosts))
        table_add_headings(&table, "HOST STATE SEEN " COUNT_HEADINGS);
    JSON_EACH (host, hosts) {
        double age = json_get_number(host, "age_sec", -1);
        table_add_member(&table, host, "name");
        table_add_member(&table, host, "state");
        table_style(&table, strcmp(json_get_string(host, "state", ""), "live") == 0 ? GOOD : WARY);
        table_add(&table, "%s", age < 0 ? "never" : duration_format(age).text);
        add_counts(&table, host);
    }
    table_print(&table);
    print_page_note(reply, "hosts", flag_text(invocation, "offset"));
    print_host_states(reply);
    JSON_EACH (host, hosts) {
        print_notes(host, "errors", "error", BAD);
        print_holds(host, "held");
        if (json_get_bool(host, "duplicated", false))
            print_styled(BAD, "%s: error: two agents have this name",
                         json_get_string(host, "name", ""));
    }
}

static bool run_hosts(struct invocation *invocation)
{
    return get_and_show(invocation, "/v1/hosts", show_hosts);
}

const struct ctl_command command_hosts = {
    "hosts",
    "[JOB]",
    "Show each host's state and progress",
    0,
    1,
    (const char *const[]){"host", "label", "state", "only", "sort", "order", "limit", "offset",
                          NULL},
    run_hosts,
};
