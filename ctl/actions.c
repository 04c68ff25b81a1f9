/* The commands of bistroctl that act on an agent. */
#include "ctl/command.h"

#include "common/clock.h"

#include <inttypes.h>
#include <poll.h>

static struct json *name_task(const struct invocation *invocation)
{
    struct json *body = json_new_object();
    json_add_string(body, "job", invocation->arguments[0]);
    if (invocation->arguments[1])
        json_add_string(body, "node", invocation->arguments[1]);
    return body;
}

static void show_kill(const struct invocation *invocation, const struct json *reply)
{
    print_line(json_get_bool(reply, "signalled", false)
                   ? "Signalled. The task will run again later, and this uses up no retry."
                   : "The task had just ended.");
}

static bool run_kill(struct invocation *invocation)
{
    return call_and_show(invocation, "/v1/kill", name_task(invocation), show_kill);
}

const struct ctl_command command_kill = {
    "kill", "JOB NODE", "End a running task's whole process tree", 2, 2, NULL, run_kill};

static void show_forgive(const struct invocation *invocation, const struct json *reply)
{
    int64_t count = json_get_integer(reply, "forgiven", 0);
    print_line("Forgave %" PRId64 " task%s.", count, count == 1 ? "" : "s");
}

static bool run_forgive(struct invocation *invocation)
{
    return call_and_show(invocation, "/v1/forgive", name_task(invocation), show_forgive);
}

const struct ctl_command command_forgive = {
    "forgive", "JOB",      "Let a job's failed and backed-off tasks run again now", 1, 1,
    NULL,      run_forgive};

static void show_reload(const struct invocation *invocation, const struct json *reply)
{
    int64_t count = json_get_integer(reply, "jobs", 0);
    print_line("Reloaded %" PRId64 " job%s%s.", count, count == 1 ? "" : "s",
               json_get_bool(reply, "waiting_for_nodes", false)
                   ? ", to take effect once the nodes are listed"
                   : "");
    print_each("invalid job: ", json_get(reply, "job_errors"));
    print_each("warning: ", json_get(reply, "warnings"));
}

static bool run_reload(struct invocation *invocation)
{
    return call_and_show(invocation, "/v1/reload", json_new_object(), show_reload);
}

const struct ctl_command command_reload = {
    "reload", "", "Read the config and list the nodes again now", 0, 0, NULL, run_reload};

/* The agent's description of itself once its upgrade has ended either way, or NULL. */
static struct json *await_upgrade(struct invocation *invocation)
{
    /* It does not answer between the exec and the opening of its stores. */
    enum { SILENCE_MS = 60000 };
    for (int64_t answered_ms = clock_now_ms(); clock_now_ms() - answered_ms < SILENCE_MS;
         poll(NULL, 0, 20)) {
        struct json *agent = client_call(invocation->client, "/v1/agent", NULL, &invocation->error);
        if (agent && !json_get_bool(agent, "upgrading", false))
            return agent;
        answered_ms = agent ? clock_now_ms() : answered_ms;
        json_free(agent);
    }
    return NULL;
}

static bool run_upgrade(struct invocation *invocation)
{
    struct json *body = json_new_object();
    struct json *before = client_call(invocation->client, "/v1/upgrade", body, &invocation->error);
    struct json *after = before ? await_upgrade(invocation) : NULL;
    bool ok = after &&
              (json_get_integer(after, "upgrades", 0) > json_get_integer(before, "upgrades", 0) ||
               FAIL(&invocation->error, "not upgraded: %s",
                    json_get_string(after, "upgrade_error", "the agent was restarted instead")));
    if (ok && invocation->json)
        print_json(after);
    else if (ok)
        print_line("Upgraded in place from %s to %s. Running tasks carried on.",
                   json_get_string(before, "version", "?"), json_get_string(after, "version", "?"));
    json_free(after);
    json_free(before);
    json_free(body);
    return ok;
}

const struct ctl_command command_upgrade = {
    "upgrade", "",         "Switch to the installed program, keeping running tasks", 0, 0,
    NULL,      run_upgrade};
