/* The commands of bistroctl that act on one daemon at once. */
#include "ctl/command.h"

#include <inttypes.h>
#include <poll.h>
#include <stdio.h>

static void show_kill(const struct invocation *invocation, const struct json *reply)
{
    print_line(json_get_bool(reply, "signalled", false)
                   ? "Signalled. The task will run again later, and this uses up no retry."
                   : "The task had just ended.");
}

static bool run_kill(struct invocation *invocation)
{
    return call_and_show(invocation, "/v1/kill", body_of_arguments(invocation), show_kill);
}

const struct ctl_command command_kill = {
    "kill", "JOB NODE", "End a running task's whole process tree", 2, 2, NULL, run_kill};

static void show_rerun(const struct invocation *invocation, const struct json *reply)
{
    print_line("%s will run again, from the start.",
               counted(json_get_integer(reply, "rerun", 0), "task").text);
}

static bool is_confirmed(struct invocation *invocation)
{
    struct buf path = {0};
    char answer[16] = "";
    buf_add_text(&path, "/v1/tasks?state=done&limit=0");
    client_add_parameter(&path, "job", invocation->arguments[0]);
    struct json *done = client_call(invocation->client, path.data, NULL, &invocation->error);
    buf_free(&path);
    if (!done)
        return false;
    fprintf(stderr, "Forget this job's results on this host, and run its %s again? [y/N] ",
            counted(json_get_integer(done, "total", 0), "finished task").text);
    json_free(done);
    if (!fgets(answer, sizeof answer, stdin))
        fputc('\n', stderr);
    answer[strcspn(answer, "\r\n")] = '\0';
    return strcasecmp(answer, "y") == 0 || strcasecmp(answer, "yes") == 0 ||
           FAIL(&invocation->error, "nothing was changed; to go ahead unasked, give --yes");
}

static bool run_rerun(struct invocation *invocation)
{
    if (!invocation->arguments[1] && !flag_is_on(invocation, "yes") && !is_confirmed(invocation))
        return false;
    struct json *body = body_of_arguments(invocation);
    json_add_bool(body, "all", !invocation->arguments[1]);
    return call_and_show(invocation, "/v1/rerun", body, show_rerun);
}

const struct ctl_command command_rerun = {
    "rerun",
    "JOB [NODE]",
    "Forget a task's result, or a whole job's, so that it runs again",
    1,
    2,
    (const char *const[]){"yes", NULL},
    run_rerun,
};

static void show_forget(const struct invocation *invocation, const struct json *reply)
{
    print_line("Forgot %s%s.", invocation->arguments[0],
               json_get_bool(reply, "on_roster", false)
                   ? ". It is on the roster, so it is now missing"
                   : "");
}

static bool run_forget(struct invocation *invocation)
{
    struct json *body = json_new_object();
    json_add_string(body, "host", invocation->arguments[0]);
    return call_and_show(invocation, "/v1/forget", body, show_forget);
}

const struct ctl_command command_forget = {
    "forget", "HOST",     "Drop a silent host, and its counts, from the aggregator", 1, 1,
    NULL,     run_forget,
};

static void show_reload(const struct invocation *invocation, const struct json *reply)
{
    int64_t count = json_get_integer(reply, "jobs", 0);
    print_line("Reloaded %" PRId64 " job%s%s.", count, count == 1 ? "" : "s",
               json_get_bool(reply, "waiting_for_nodes", false)
                   ? ", to take effect once the nodes are listed"
                   : "");
    print_each(BAD, "invalid job: ", json_get(reply, "job_errors"));
    print_each(WARY, "warning: ", json_get(reply, "warnings"));
}

static bool run_reload(struct invocation *invocation)
{
    return call_and_show(invocation, "/v1/reload", json_new_object(), show_reload);
}

const struct ctl_command command_reload = {
    "reload", "", "Read the config and list the nodes again now", 0, 0, NULL, run_reload};

static void show_test_notice(const struct invocation *invocation, const struct json *reply)
{
    print_line("The notify command took a test notice, and exited with status 0.");
}

static bool run_test_notice(struct invocation *invocation)
{
    return call_and_show(invocation, "/v1/test-notice", json_new_object(), show_test_notice);
}

const struct ctl_command command_test_notice = {
    "test-notice",  "", "Have the daemon give its notify command a test notice", 0, 0, NULL,
    run_test_notice};

/* The agent's description of itself once its upgrade has ended either way, or NULL. */
static struct json *await_upgrade(struct invocation *invocation)
{
    /* It does not answer between the exec and the opening of its stores. */
    for (;; poll(NULL, 0, 20)) {
        struct json *agent = client_call(invocation->client, "/v1/agent", NULL, &invocation->error);
        if (agent ? !json_get_bool(agent, "upgrading", false)
                  : !client_is_restarting(invocation->client))
            return agent;
        json_free(agent);
    }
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
