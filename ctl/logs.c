/* bistroctl logs. */
#include "ctl/command.h"

#include "common/base/clock.h"
#include "common/base/text.h"
#include "common/base/units.h"

#include <inttypes.h>
#include <poll.h>
#include <stdio.h>

enum { FOLLOW_EVERY_MS = 300 };

/* An age such as 10m or "2 hours ago", or else a moment. 12:30:00 is neither, since it could be
 * meant as a time of day. */
static bool parse_time(const char *text, int64_t *time_ms)
{
    if (clock_parse(text, time_ms))
        return true;
    char *age = xstrndup(text, strlen(text) - (text_ends_with(text, " ago") ? strlen(" ago") : 0));
    double seconds;
    bool ok = !strchr(age, ':') && duration_parse(age, &seconds);
    if (ok)
        *time_ms = clock_wall_ms() - (int64_t)(seconds * 1000);
    free(age);
    return ok;
}

static bool pass_time(struct invocation *invocation, struct buf *path, const char *flag,
                      const char *parameter)
{
    const char *text = flag_text(invocation, flag);
    int64_t time_ms;
    if (!text)
        return true;
    if (!parse_time(text, &time_ms)) {
        invocation->failure_status = EXIT_USAGE;
        return FAIL(&invocation->error,
                    "--%s takes an age such as 90s, 10m, 2h or 7d, a UTC time such as "
                    "2030-01-31T23:59, or epoch seconds",
                    flag);
    }
    buf_format(path, "&%s=%" PRId64, parameter, time_ms < 0 ? 0 : time_ms);
    return true;
}

/* Events are JSON; this puts the ones that matter in words. Leaves text empty for the others. */
static void describe_event(const struct json *event, struct buf *text)
{
    const char *name = json_get_string(event, "event", "");
    const char *message = json_get_string(event, "message", NULL);
    if (strcmp(name, "running") == 0) {
        buf_add_text(text, "started:");
        JSON_EACH (word, json_get(event, "command")) {
            buf_add_char(text, ' ');
            text_add_quoted(text, word->text ? word->text : "");
        }
    } else if (strcmp(name, "process_exited") == 0 && message) {
        buf_format(text, "%s after %.3f s, using %.3f s of CPU and %" PRId64 " KB", message,
                   json_get_number(event, "duration_sec", 0), json_get_number(event, "cpu_sec", 0),
                   json_get_integer(event, "peak_memory_kb", 0));
        if (json_get_integer(event, "dropped_bytes", 0))
            buf_format(text, "; %" PRId64 " bytes of output dropped",
                       json_get_integer(event, "dropped_bytes", 0));
    } else if (strcmp(name, "cancel_ran") == 0 && message) {
        buf_format(text, "cancel command: %s", message);
    } else if (json_get(event, "state")) {
        buf_format(text, "attempt %" PRId64 ": %s%s%s", json_get_integer(event, "attempt", 0),
                   json_get_string(event, "state", ""), message ? ": " : "",
                   message ? message : "");
    }
}

static void show_line(const struct json *line)
{
    const char *stream = json_get_string(line, "stream", "");
    const char *given = json_get_string(line, "text", "");
    bool is_event = strcmp(stream, "events") == 0;
    struct buf text = {0};
    if (is_event) {
        struct error unused;
        struct json *event = json_parse(given, strlen(given), NULL, &unused);
        describe_event(event, &text);
        json_free(event);
    } else {
        buf_add(&text, given,
                strlen(given) - text_ends_with(given, "\n") - text_ends_with(given, "\r\n"));
    }
    if (text.length || !is_event)
        print_line("%s %s %s: %s", clock_format(json_get_integer(line, "time_ms", 0)).text,
                   json_get_string(line, "node", ""), is_event ? "event" : stream, buf_text(&text));
    buf_free(&text);
}

/* Prints one page, and moves *start_id past it. */
static bool show_page(struct invocation *invocation, const char *query, char **start_id, bool *more)
{
    struct buf path = {0};
    buf_add_text(&path, query);
    client_add_parameter(&path, "start_id", *start_id);
    struct json *reply = client_call(invocation->client, path.data, NULL, &invocation->error);
    buf_free(&path);
    if (!reply)
        return false;
    /* The first page is printed even if empty, so that --json always gives a reply. */
    if (invocation->json && (json_first(json_get(reply, "lines")) || !*start_id))
        print_json(reply);
    JSON_EACH (line, invocation->json ? NULL : json_get(reply, "lines"))
        show_line(line);
    *more = json_get_bool(reply, "more", false);
    replace_string(start_id, json_get_string(reply, "next_id", *start_id));
    json_free(reply);
    return fflush(stdout) == 0 || FAIL(&invocation->error, "cannot write the output");
}

static bool run_logs(struct invocation *invocation)
{
    bool follow = json_get_bool(invocation->flags, "follow", false);
    struct buf query = {0};
    buf_add_text(&query, "/v1/logs");
    client_add_parameter(&query, "job", invocation->arguments[0]);
    client_add_parameter(&query, "node", invocation->arguments[1]);
    pass_flags(invocation, &query, (const char *const[]){"regex", "stream", NULL});
    char *start_id = NULL;
    bool more = true;
    bool ok = pass_time(invocation, &query, "since", "since_ms") &&
              pass_time(invocation, &query, "until", "until_ms");
    while (ok && (more || follow)) {
        if (!more)
            poll(NULL, 0, FOLLOW_EVERY_MS);
        more = false;
        ok = show_page(invocation, query.data, &start_id, &more) ||
             (follow && client_is_restarting(invocation->client));
    }
    free(start_id);
    buf_free(&query);
    return ok;
}

static const char *const flags[] = {"follow", "regex", "since", "until", "stream", NULL};

const struct ctl_command command_logs = {
    "logs", "JOB [NODE]", "Print tasks' output and events", 1, 2, flags, run_logs};
