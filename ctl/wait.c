/* bistroctl wait. People put a DROP COLUMN after it, so it succeeds only once the job is finished
 * and every live host has looked at its config and nodes since the wait began. */
#include "ctl/job.h"

#include "common/base/clock.h"
#include "common/base/text.h"

#include <inttypes.h>
#include <poll.h>
#include <stdio.h>
#include <unistd.h>

enum {
    EVERY_MS = 250,
    /* A job that has just been rolled out takes a moment to show on every host. */
    GRACE_MS = 5000,
    /* Every live host reports within this. A verdict waits so long for their checks, whatever the
     * timeout. */
    CHECK_MS = 8000,
};

enum outlook { PENDING, FINISHED, EMPTY, HOPELESS, MISSED, VANISHED, REFUSED, LACKING };

struct waiting {
    struct invocation *invocation;
    const char *path;
    int64_t started_ms, deadline_ms;
    int64_t max_age_ms;       /* how much older than the start a host's check may be */
    int64_t last_missed_time; /* at the first look; -1 before it */
    int64_t done, active_ms;  /* the tasks done at the last look; when work was last seen */
    bool has_asked_for_check, has_explained;
};

static int64_t hosts_in(const struct json *reply, const char *crowd)
{
    return json_get_integer(json_get(reply, crowd), "hosts", 0);
}

/* Of a job that has nothing left to run. */
static enum outlook judge_idle(const struct invocation *invocation, const struct json *reply)
{
    const struct json *job = json_get(reply, "job");
    bool is_empty = json_get_bool(
        job, "empty", !json_get_integer(job, "total", 0) && json_get_bool(job, "finished", false));
    if (json_get_integer(job, "vanished", 0))
        return VANISHED;
    if (json_get_integer(job, "missed", 0))
        return MISSED;
    if (json_get_integer(job, "done", 0) < json_get_integer(job, "total", 0) ||
        json_get_integer(job, "hosts_invalid", 0))
        return HOPELESS;
    if (json_get_integer(job, "hosts_refusing", 0))
        return REFUSED;
    if (!(is_empty || json_get_bool(job, "finished", false)) || hosts_in(reply, "silent"))
        return PENDING;
    if (json_get_integer(job, "hosts_lacking", 0) && !flag_is_on(invocation, "allow_lacking"))
        return LACKING;
    return is_empty && !flag_is_on(invocation, "allow_empty") ? EMPTY : FINISHED;
}

static enum outlook judge(const struct waiting *waiting, const struct json *reply)
{
    const struct json *job = json_get(reply, "job");
    int64_t left = json_get_integer(job, "waiting", 0) + json_get_integer(job, "running", 0) +
                   json_get_integer(job, "backoff", 0);
    /* The next period may have opened already, and the one after that would too. */
    if (json_get_integer(reply, "last_missed_time", 0) > waiting->last_missed_time)
        return MISSED;
    if (!json_get_bool(job, "known", false))
        return json_get_integer(job, "hosts_refusing", 0) && !left ? REFUSED : PENDING;
    if (json_get_integer(reply, "hosts_duplicated", 0) ||
        (json_get_integer(reply, "hosts_unconfirmed", 0) &&
         !json_get_integer(job, "hosts_in_doubt", 0)) ||
        json_get_integer(json_get(reply, "host_states"), "missing", 0))
        return PENDING;
    if (!json_get_integer(job, "hosts", 0))
        return LACKING;
    return left > json_get_integer(job, "blocked", 0) ? PENDING
                                                      : judge_idle(waiting->invocation, reply);
}

/* A daemon that lacks the route, or a host that takes no orders, checks in its own time. */
static void ask_for_check(struct waiting *waiting)
{
    struct error unused;
    struct json *reply =
        client_call_text(waiting->invocation->client, "/v1/refresh", "{}", &unused);
    waiting->has_asked_for_check = !json_get_bool(reply, "too_soon", false);
    json_free(reply);
}

/* Whether the verdict must wait until every host has looked at its config and nodes again. Only
 * success waits for that for as long as it takes. */
static bool awaits_check(struct waiting *waiting, const struct json *reply, enum outlook outlook)
{
    int64_t now = clock_now_ms();
    if (outlook == PENDING || !hosts_in(reply, "unchecked"))
        return false;
    if (!waiting->has_asked_for_check)
        ask_for_check(waiting);
    return now < waiting->started_ms + CHECK_MS ||
           (outlook == FINISHED && now < waiting->deadline_ms);
}

/* Someone who is watching a bar that has stopped should hear why the wait goes on. */
static void explain_once(struct waiting *waiting, const struct json *reply)
{
    const struct json *job = json_get(reply, "job");
    int64_t done = json_get_integer(job, "done", 0);
    /* A silent host's tasks may count as running. */
    if (done != waiting->done ||
        (json_get_integer(job, "running", 0) && !hosts_in(reply, "silent")))
        waiting->active_ms = clock_now_ms();
    waiting->done = done;
    bool is_all_done = done >= json_get_integer(job, "total", 0);
    if (waiting->has_explained || waiting->invocation->json || !reply ||
        clock_now_ms() < waiting->active_ms + CHECK_MS ||
        !(is_all_done || hosts_in(reply, "silent") || json_first(json_get(reply, "held"))))
        return;
    waiting->has_explained = true;
    print_line(is_all_done ? "Every known task is done, but the wait goes on."
                           : "Some tasks cannot run for now, so the wait goes on.");
    print_obstacles(reply);
    fflush(stdout);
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

static struct json *ask(struct waiting *waiting)
{
    char *path = xformat("%s&checked_within_ms=%" PRId64, waiting->path,
                         clock_now_ms() - waiting->started_ms + waiting->max_age_ms);
    struct json *reply =
        client_call(waiting->invocation->client, path, NULL, &waiting->invocation->error);
    free(path);
    if (reply && waiting->last_missed_time < 0)
        waiting->last_missed_time = json_get_integer(reply, "last_missed_time", 0);
    return reply;
}

/* Returns the last reply; or NULL, with the error set, if the last call failed. */
static struct json *keep_asking(struct waiting *waiting)
{
    struct invocation *invocation = waiting->invocation;
    bool draws = terminal_width(STDOUT_FILENO) && !invocation->json;
    bool was_known = false;
    for (int64_t grace_from_ms = clock_now_ms();;) {
        int64_t asked_ms = clock_now_ms();
        struct json *reply = ask(waiting);
        int64_t now = clock_now_ms();
        bool is_restarting = client_is_restarting(invocation->client);
        /* After a restart, too, the job may take a moment to show. */
        grace_from_ms = is_restarting ? now : grace_from_ms;
        bool in_grace = now - grace_from_ms < GRACE_MS;
        enum outlook outlook = reply ? judge(waiting, reply) : PENDING;
        bool goes_on =
            outlook == PENDING || ((outlook == LACKING || outlook == REFUSED) && in_grace);
        if (!reply && !is_restarting)
            goes_on = client_status(invocation->client) == 404 && in_grace &&
                      (was_known || !is_misspelt(invocation));
        was_known = was_known || reply;
        if (is_restarting && now >= waiting->deadline_ms) {
            invocation->failure_status = EXIT_TIMEOUT;
            error_set(&invocation->error, "timed out: %s", invocation->error.text);
        }
        bool checks = awaits_check(waiting, reply, outlook);
        goes_on = checks || (goes_on && now < waiting->deadline_ms);
        if (draws)
            redraw(NULL);
        if (!goes_on)
            return reply;
        explain_once(waiting, reply);
        if (draws)
            redraw(reply);
        json_free(reply);
        /* A large fleet takes a while to survey, and is asked less often. */
        int64_t next_ms = now + (checks ? EVERY_MS / 5 : EVERY_MS) +
                          20 * (now - asked_ms < 100 ? now - asked_ms : 100);
        poll(NULL, 0,
             clock_timeout_ms(checks || next_ms < waiting->deadline_ms ? next_ms
                                                                       : waiting->deadline_ms));
    }
}

static bool fail_for(struct invocation *invocation, enum outlook outlook, const struct json *reply)
{
    const char *job = invocation->arguments[0];
    struct error *error = &invocation->error;
    switch (outlook) {
    case HOPELESS:
        return FAIL(
            error,
            "\"%s\" cannot finish as things stand; see `bistroctl failures` and `bistroctl why`",
            job);
    case MISSED:
        return FAIL(error,
                    "\"%s\" has missed a period; see `bistroctl failures` and `bistroctl history`",
                    job);
    case VANISHED:
        return FAIL(error, "nodes of \"%s\" have vanished with their work undone", job);
    case REFUSED:
        return FAIL(error, "\"%s\" may have more work in a config that is refused; mend that first",
                    job);
    case EMPTY:
        return FAIL(
            error, "\"%s\" has no tasks, so nothing was done; if that is meant, give --allow-empty",
            job);
    case LACKING:
        if (!json_get_integer(json_get(reply, "job"), "hosts", 0))
            return FAIL(error, "no host that matches has \"%s\"", job);
        return FAIL(error,
                    "\"%s\" is not on every host (%s); if that is meant, give --allow-lacking", job,
                    named_hosts(json_get(reply, "lacking")).text);
    default:
        invocation->failure_status = EXIT_TIMEOUT;
        return FAIL(error, "timed out before \"%s\" was %s", job,
                    outlook == FINISHED ? "confirmed as finished by every host" : "finished");
    }
}

static bool conclude(const struct waiting *waiting, struct json *reply)
{
    enum outlook outlook = judge(waiting, reply);
    if (waiting->invocation->json) {
        print_json(reply);
    } else {
        struct buf line = {0};
        add_job_summary(&line, json_get(reply, "job"));
        puts(line.data);
        buf_free(&line);
        if (outlook != FINISHED)
            json_free(json_get(reply, "unchecked"));
        print_obstacles(reply);
    }
    return (outlook == FINISHED && !hosts_in(reply, "unchecked")) ||
           fail_for(waiting->invocation, outlook, reply);
}

static bool run_wait(struct invocation *invocation)
{
    double timeout = -1;
    double max_age = 0;
    if (!flag_seconds(invocation, "timeout", &timeout) ||
        !flag_seconds(invocation, "max_age", &max_age))
        return false;
    struct buf path = {0};
    buf_add_text(&path, "/v1/job");
    client_add_parameter(&path, "job", invocation->arguments[0]);
    pass_flags(invocation, &path, (const char *const[]){"host", "label", NULL});
    struct waiting waiting = {.invocation = invocation,
                              .path = path.data,
                              .started_ms = clock_now_ms(),
                              .active_ms = clock_now_ms(),
                              .max_age_ms = (int64_t)(max_age * 1000),
                              .last_missed_time = -1};
    waiting.deadline_ms =
        timeout < 0 ? CLOCK_NEVER : waiting.started_ms + (int64_t)(timeout * 1000);
    struct json *reply = keep_asking(&waiting);
    bool ok = reply && conclude(&waiting, reply);
    json_free(reply);
    buf_free(&path);
    return ok;
}

const struct ctl_command command_wait = {
    "wait",
    "JOB",
    "Wait until a job is finished: exit 0; 1 if it fails; 3 at the timeout",
    1,
    1,
    (const char *const[]){"host", "label", "timeout", "max_age", "allow_lacking", "allow_empty",
                          NULL},
    run_wait,
};
