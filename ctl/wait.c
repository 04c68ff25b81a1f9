/* bistroctl wait. */
#include "ctl/job.h"

#include "common/base/clock.h"
#include "common/base/text.h"

#include <poll.h>
#include <stdio.h>
#include <unistd.h>

enum {
    EVERY_MS = 250,
    /* A job that has just been rolled out takes a moment to show on every host. */
    GRACE_MS = 5000,
};

enum outlook { PENDING, FINISHED, HOPELESS, LACKING };

static enum outlook judge(const struct invocation *invocation, const struct json *reply)
{
    const struct json *job = json_get(reply, "job");
    int64_t left = json_get_integer(job, "waiting", 0) + json_get_integer(job, "running", 0) +
                   json_get_integer(job, "backoff", 0);
    if (!json_get_bool(job, "known", false) || json_get_integer(reply, "hosts_duplicated", 0) ||
        json_get_integer(reply, "hosts_unconfirmed", 0) ||
        json_get_integer(json_get(reply, "host_states"), "missing", 0))
        return PENDING;
    if (!json_get_integer(job, "hosts", 0))
        return LACKING;
    if (json_get_bool(job, "finished", false) &&
        json_get_integer(json_get(reply, "silent"), "hosts", 0))
        return PENDING;
    if (json_get_bool(job, "finished", false))
        return json_get_integer(job, "hosts_lacking", 0) && !flag_is_on(invocation, "allow_lacking")
                   ? LACKING
                   : FINISHED;
    return left == json_get_integer(job, "blocked", 0) ? HOPELESS : PENDING;
}

/* With wrapping off, so that a narrow terminal cuts the line and the next one overwrites it. */
static void redraw(const struct json *reply)
{
    struct buf line = {0};
    if (reply)
        add_job_summary(&line, json_get(reply, "job"));
    printf("\r\033[K\033[?7l%s\033[?7h", buf_text(&line));
    fflush(stdout);
    buf_free(&line);
}

/* A job that is unknown, but nearly has the name of one that is known, is not waited for. */
static bool is_misspelt(struct invocation *invocation)
{
    struct error unused;
    struct json *reply = client_call(invocation->client, "/v1/jobs", NULL, &unused);
    struct suggestion near = {.word = invocation->arguments[0]};
    bool has_come = false;
    JSON_EACH (job, json_get(reply, "jobs")) {
        suggestion_offer(&near, json_get_string(job, "name", ""));
        has_come = has_come || strcmp(near.word, json_get_string(job, "name", "")) == 0;
    }
    json_free(reply);
    return near.best && !has_come;
}

/* Returns the last reply; or NULL, with the error set, if the last call failed. */
static struct json *keep_asking(struct invocation *invocation, const char *path,
                                int64_t deadline_ms)
{
    bool draws = terminal_width(STDOUT_FILENO) && !invocation->json;
    bool was_known = false;
    for (int64_t grace_from_ms = clock_now_ms();;) {
        int64_t asked_ms = clock_now_ms();
        struct json *reply = client_call(invocation->client, path, NULL, &invocation->error);
        int64_t now = clock_now_ms();
        bool is_restarting = client_is_restarting(invocation->client);
        /* After a restart, too, the job may take a moment to show. */
        grace_from_ms = is_restarting ? now : grace_from_ms;
        bool in_grace = now - grace_from_ms < GRACE_MS;
        enum outlook outlook = reply ? judge(invocation, reply) : PENDING;
        bool goes_on = outlook == PENDING || (outlook == LACKING && in_grace);
        if (!reply && !is_restarting)
            goes_on = client_status(invocation->client) == 404 && in_grace &&
                      (was_known || !is_misspelt(invocation));
        was_known = was_known || reply;
        if (is_restarting && now >= deadline_ms) {
            invocation->failure_status = EXIT_TIMEOUT;
            error_set(&invocation->error, "timed out: %s", invocation->error.text);
        }
        goes_on = goes_on && now < deadline_ms;
        if (draws)
            redraw(goes_on ? reply : NULL);
        if (!goes_on)
            return reply;
        json_free(reply);
        /* A large fleet takes a while to survey, and is asked less often. */
        int64_t next_ms = now + EVERY_MS + 20 * (now - asked_ms < 100 ? now - asked_ms : 100);
        poll(NULL, 0, clock_timeout_ms(next_ms < deadline_ms ? next_ms : deadline_ms));
    }
}

static bool conclude(struct invocation *invocation, const struct json *reply)
{
    const char *job = invocation->arguments[0];
    enum outlook outlook = judge(invocation, reply);
    if (invocation->json) {
        print_json(reply);
    } else {
        struct buf line = {0};
        add_job_summary(&line, json_get(reply, "job"));
        puts(line.data);
        buf_free(&line);
        print_obstacles(reply);
    }
    if (outlook == HOPELESS)
        return FAIL(
            &invocation->error,
            "\"%s\" cannot finish as things stand; see `bistroctl failures` and `bistroctl why`",
            job);
    if (outlook == LACKING && !json_get_integer(json_get(reply, "job"), "hosts", 0))
        return FAIL(&invocation->error, "no host that matches has \"%s\"", job);
    if (outlook == LACKING)
        return FAIL(&invocation->error,
                    "\"%s\" is not on every host (%s); if that is meant, give --allow-lacking", job,
                    named_hosts(json_get(reply, "lacking")).text);
    invocation->failure_status = EXIT_TIMEOUT;
    return outlook == FINISHED ||
           FAIL(&invocation->error, "timed out before \"%s\" was finished", job);
}

static bool run_wait(struct invocation *invocation)
{
    double timeout = -1;
    if (!flag_seconds(invocation, "timeout", &timeout))
        return false;
    struct buf path = {0};
    buf_add_text(&path, "/v1/job");
    client_add_parameter(&path, "job", invocation->arguments[0]);
    pass_flags(invocation, &path, (const char *const[]){"host", "label", NULL});
    struct json *reply =
        keep_asking(invocation, path.data,
                    timeout < 0 ? CLOCK_NEVER : clock_now_ms() + (int64_t)(timeout * 1000));
    bool ok = reply && conclude(invocation, reply);
    json_free(reply);
    buf_free(&path);
    return ok;
}

const struct ctl_command command_wait = {
    "wait",   "JOB", "Wait until a job is done: exit 0; 1 if it cannot be; 3 at the timeout",
    1,        1,     (const char *const[]){"host", "label", "timeout", "allow_lacking", NULL},
    run_wait,
};
