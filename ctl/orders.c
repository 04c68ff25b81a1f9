/* bistroctl pause, resume, forgive, run, accept and pauses, for one host or for a fleet. */
#include "ctl/command.h"

#include "common/base/clock.h"
#include "common/base/units.h"
#include "common/fleet/selector.h"
#include "ctl/history.h"

#include <inttypes.h>
#include <poll.h>
#include <pwd.h>
#include <unistd.h>

static void add_scope(struct buf *text, const struct json *order)
{
    if (json_get_string(order, "host", NULL))
        buf_format(text, "%s ", json_get_string(order, "host", ""));
    JSON_EACH (label, json_get(order, "labels"))
        buf_format(text, "%s=%s ", label->key, label->text ? label->text : "");
    if (text->length)
        buf_truncate(text, text->length - 1);
    else
        buf_add_text(text, "all");
}

static void add_times(struct table *table, const struct json *pause)
{
    double now = (double)clock_wall_ms();
    double left = json_get_number(pause, "expires_at_ms", 0) - now;
    table_add(table, "%s",
              duration_format((now - json_get_number(pause, "time_ms", 0)) / 1000).text);
    table_add(table, "%s",
              !json_get(pause, "expires_at_ms") ? "-"
              : left > 0                        ? duration_format(left / 1000).text
                                                : "expired");
}

static void show_pauses(const struct invocation *invocation, const struct json *reply)
{
    struct table table = {.alignment = "llrrl"};
    JSON_EACH (pause, json_get(reply, "pauses")) {
        if (!pause->previous)
            table_add_headings(&table, "PAUSED BY AGE LEFT REASON");
        table_add(&table, "%s", json_get_string(pause, "job", "(every job)"));
        table_add_member(&table, pause, "kind");
        add_times(&table, pause);
        table_add_member(&table, pause, "reason");
    }
    if (!table.cells.count)
        print_line("Nothing is paused on this host.");
    table_print(&table);
}

static void show_orders(const struct invocation *invocation, const struct json *reply)
{
    struct table table = {.alignment = "lllrrrll"};
    JSON_EACH (order, json_get(reply, "orders")) {
        struct buf scope = {0};
        add_scope(&scope, order);
        if (!order->previous)
            table_add_headings(&table, "ORDER JOB HOSTS ACKNOWLEDGED AGE LEFT FROM REASON");
        table_add_member(&table, order, "action");
        table_add(&table, "%s", json_get_string(order, "job", "(every job)"));
        table_add(&table, "%s", scope.data);
        table_add(&table, "%s of %s", grouped(json_get_integer(order, "acknowledged", 0)).text,
                  grouped(json_get_integer(order, "hosts", 0)).text);
        add_times(&table, order);
        table_add_member(&table, order, "source");
        table_add_member(&table, order, "reason");
        buf_free(&scope);
    }
    if (!table.cells.count)
        print_line("The aggregator has given no order.");
    table_print(&table);
    print_page_note(reply, "orders", flag_text(invocation, "offset"));
}

static bool run_pauses(struct invocation *invocation)
{
    return get_and_show(invocation, "/v1/pauses", show_pauses) ||
           (client_lacks_route(invocation->client) &&
            get_and_show(invocation, "/v1/orders", show_orders));
}

const struct ctl_command command_pauses = {
    "pauses",   "", "List a host's pauses, or the aggregator's orders",
    0,          0,  (const char *const[]){"limit", "offset", NULL},
    run_pauses,
};

static bool add_labels(struct invocation *invocation, struct json *body)
{
    struct host_selector hosts = {0};
    bool ok = true;
    JSON_EACH (condition, json_get(invocation->flags, "label"))
        ok = ok && selector_add_label(&hosts, condition->text, &invocation->error);
    if (hosts.labels)
        json_add_copy(body, "labels", hosts.labels);
    selector_free(&hosts);
    invocation->failure_status = ok ? EXIT_FAILURE : EXIT_USAGE;
    return ok;
}

static bool fill_body(struct invocation *invocation, struct json *body)
{
    static const char *const as_given[] = {"host", "reason", "kill", "force", "fleet", "missed"};
    const struct passwd *user = getpwuid(getuid());
    const char *name = getenv("SUDO_USER");
    double seconds = -1;
    json_add_string(body, "by", name ? name : user ? user->pw_name : NULL);
    for (size_t i = 0; i < COUNT_OF(as_given); i++)
        if (json_get(invocation->flags, as_given[i]))
            json_add_copy(body, as_given[i], json_get(invocation->flags, as_given[i]));
    if (!add_labels(invocation, body) || !flag_seconds(invocation, "for", &seconds))
        return false;
    if (seconds >= 0)
        json_add_number(body, "for_sec", seconds);
    return true;
}

/* Keeps the reply's order up to date until no more hosts can be expected to answer. */
static void await_acknowledgements(struct invocation *invocation, struct json *reply,
                                   double timeout)
{
    int64_t deadline = clock_now_ms() + (int64_t)(timeout * 1000);
    char *path = xformat("/v1/orders?version=%" PRId64,
                         json_get_integer(json_get(reply, "order"), "version", 0));
    while (json_get_integer(json_get(reply, "order"), "awaited", 0) && clock_now_ms() < deadline) {
        poll(NULL, 0, 100);
        struct json *listing = client_call(invocation->client, path, NULL, &invocation->error);
        const struct json *order = json_first(json_get(listing, "orders"));
        if (order) {
            json_free(json_get(reply, "order"));
            json_add_copy(reply, "order", order);
        }
        json_free(listing);
    }
    free(path);
}

static void show_order(const struct json *order)
{
    int64_t hosts = json_get_integer(order, "hosts", 0);
    int64_t acknowledged = json_get_integer(order, "acknowledged", 0);
    int64_t unnamed = hosts - acknowledged;
    print_line("The order to %s %s is acknowledged by %s of %s.",
               json_get_string(order, "action", ""), json_get_string(order, "job", "every job"),
               grouped(acknowledged).text, counted(hosts, "host").text);
    JSON_EACH (host, json_get(order, "pending")) {
        const char *state = json_get_string(host, "state", "");
        bool takes_orders = json_get_bool(host, "control", false) || strcmp(state, "missing") == 0;
        print_styled(WARY, "    %s: %s, %s", json_get_string(host, "name", ""), state,
                     !takes_orders ? "and takes no orders; set its agent.control"
                     : strcmp(state, "live") == 0
                         ? "but has not carried it out; check its agent.control"
                         : "and gets the order when it is back");
        unnamed--;
    }
    if (unnamed > 0)
        print_styled(WARY, "    and %s more", grouped(unnamed).text);
}

/* Another pause, of every job, of other hosts or made on a host, may still hold the job. */
static void show_still_paused(struct invocation *invocation)
{
    struct buf path = {0};
    buf_add_text(&path, "/v1/jobs");
    client_add_parameter(&path, "job", invocation->arguments[0]);
    struct json *reply = client_call(invocation->client, path.data, NULL, &invocation->error);
    JSON_EACH (job, json_get(reply, "jobs"))
        if (json_get_integer(job, "hosts_paused", 0))
            print_styled(WARY, "%s is still paused on %s; `bistroctl job` says by whom.",
                         json_get_string(job, "name", ""),
                         counted(json_get_integer(job, "hosts_paused", 0), "host").text);
    json_free(reply);
    buf_free(&path);
}

static void show_local(const struct invocation *invocation, const struct json *reply)
{
    if (json_get(reply, "forgiven")) {
        print_line("Forgave %s.", counted(json_get_integer(reply, "forgiven", 0), "task").text);
        if (json_get_bool(reply, "between_periods", false))
            print_styled(WARY, "The job is between periods. `bistroctl run --missed` runs what the "
                               "last one missed.");
        return;
    }
    if (json_get(reply, "accepted")) {
        print_line("Accepted the loss of %s.",
                   counted(json_get_integer(reply, "accepted", 0), "node").text);
        return;
    }
    if (json_get(reply, "period")) {
        if (json_get_integer(reply, "period", 0))
            print_line("The period of %s is open, with %s to run.",
                       local_time(json_get_integer(reply, "period", 0)).text,
                       counted(json_get_integer(reply, "waiting", 0), "task").text);
        else
            print_line("The job has had no period yet, so nothing is missed.");
        return;
    }
    if (flag_is_on(invocation, "kill"))
        print_line("Killing %s.", counted(json_get_integer(reply, "killed", 0), "task").text);
    if (json_get_bool(reply, "outlasted", false))
        print_styled(WARY, "A longer pause is in force, and stays. To shorten it, resume first.");
    if (json_get_integer(reply, "lifted", 1) == 0)
        print_styled(WARY, "There was no such pause to lift. A fleet's pause takes --fleet, and a "
                           "job's takes its name.");
    show_pauses(invocation, reply);
}

static bool conclude(struct invocation *invocation, const struct json *reply)
{
    const struct json *order = json_get(reply, "order");
    if (invocation->json)
        print_json(reply);
    else if (order)
        show_order(order);
    else
        show_local(invocation, reply);
    if (order && !invocation->json && invocation->command == &command_resume)
        show_still_paused(invocation);
    if (json_get(reply, "unsaved") && !invocation->json)
        print_styled(BAD, "This is in force, but a restart would forget it: %s",
                     json_get_string(reply, "unsaved", ""));
    int64_t live = json_get_integer(order, "awaited", 0) + json_get_integer(order, "unheeding", 0);
    invocation->failure_status = EXIT_TIMEOUT;
    if (json_get_integer(order, "hosts", 0) && !json_get_integer(order, "acknowledged", 0))
        return FAIL(&invocation->error, "the order stands, but is not yet in force on any host");
    return !live || FAIL(&invocation->error, "the order stands, but is not in force on %s",
                         counted(live, "live host").text);
}

static bool run_order(struct invocation *invocation)
{
    double timeout = 10;
    char *path = xformat("/v1/%s", invocation->command->name);
    struct json *body = body_of_arguments(invocation);
    struct json *reply =
        fill_body(invocation, body) && flag_seconds(invocation, "timeout", &timeout)
            ? client_call(invocation->client, path, body, &invocation->error)
            : NULL;
    await_acknowledgements(invocation, reply, timeout);
    bool ok = reply && conclude(invocation, reply);
    json_free(reply);
    json_free(body);
    free(path);
    return ok;
}

#define ORDER_FLAGS "host", "label", "force", "timeout"

const struct ctl_command command_pause = {
    "pause",   "[JOB]", "Start no more tasks of a job, or of any job",
    0,         1,       (const char *const[]){ORDER_FLAGS, "reason", "for", "kill", NULL},
    run_order,
};

const struct ctl_command command_resume = {
    "resume",  "[JOB]", "Lift the pause of a job, or that of every job",
    0,         1,       (const char *const[]){ORDER_FLAGS, "fleet", NULL},
    run_order,
};

const struct ctl_command command_forgive = {
    "forgive", "JOB", "Let a job's failed and backed-off tasks run again now",
    1,         1,     (const char *const[]){ORDER_FLAGS, NULL},
    run_order,
};

const struct ctl_command command_run = {
    "run",     "JOB", "Open a period of a scheduled job now",
    1,         1,     (const char *const[]){ORDER_FLAGS, "missed", NULL},
    run_order,
};

const struct ctl_command command_accept = {
    "accept",  "[JOB]", "Accept that nodes which vanished with work undone are gone for good",
    0,         1,       (const char *const[]){ORDER_FLAGS, NULL},
    run_order,
};
