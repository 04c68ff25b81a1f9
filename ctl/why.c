/* bistroctl why. */
#include "ctl/job.h"

#include "common/base/units.h"
#include "common/fleet/hold.h"
#include "ctl/shared.h"

static void print_holders(const struct json *reason)
{
    JSON_EACH (holder, json_get(reason, "holders"))
        print_line("        %s%s%s on %s holds %s, for %s", json_get_string(holder, "host", ""),
                   json_get(holder, "host") ? ": " : "", json_get_string(holder, "job", ""),
                   json_get_string(holder, "node", ""),
                   json_get(holder, "amount") ? json_get(holder, "amount")->text : "some",
                   duration_format(json_get_number(holder, "running_sec", 0)).text);
}

static void show_why(const struct invocation *invocation, const struct json *reply)
{
    const struct json *reasons = json_get(reply, "reasons");
    const char *job = json_get_string(reply, "job", "");
    if (json_get(reply, "node"))
        print_styled(BOLD, "%s on %s: %s", job, json_get_string(reply, "node", ""),
                     json_get_string(reply, "state", "there is no such task"));
    else if (!json_first(reasons))
        print_line("%s has no tasks here.", job);
    JSON_EACH (reason, reasons) {
        const char *kind = json_get_string(reason, "kind", "");
        if (json_get(reason, "count")) {
            print_styled(BOLD, "%s: %s", kind,
                         counted(json_get_integer(reason, "count", 0), "task").text);
            kind = json_get_string(reason, "example", "");
        }
        print_line("    %s%s: %s", json_get_integer(reason, "count", 0) > 1 ? "such as " : "", kind,
                   json_get_string(reason, "text", ""));
        print_holders(reason);
    }
    JSON_EACH (hold, json_get(reply, "node") ? NULL : json_get(reply, "holds")) {
        bool is_idle = hold_line_is(hold->text ? hold->text : "", HOLD_SCHEDULE);
        print_styled(is_idle ? PLAIN : WARY, "The job is %s: %s",
                     is_idle ? "between periods" : "held", hold->text ? hold->text : "");
    }
    print_each(WARY, "The job is not finished: ", json_get(reply, "doubts"));
    if (json_get(reply, "warning"))
        print_styled(WARY, "The job has a warning: %s", json_get_string(reply, "warning", ""));
}

static void show_fleet_why(const struct invocation *invocation, const struct json *reply)
{
    show_job(invocation, reply);
    print_shared_summary(invocation);
    print_line("For each task's own reason, run this on its host.");
}

static bool run_why(struct invocation *invocation)
{
    return get_and_show(invocation, "/v1/why", show_why) ||
           (client_lacks_route(invocation->client) && !invocation->arguments[1] &&
            get_and_show(invocation, "/v1/job", show_fleet_why));
}

const struct ctl_command command_why = {
    "why", "JOB [NODE]", "Say what keeps a task, or a job's tasks, from running", 1, 2,
    NULL,  run_why,
};
