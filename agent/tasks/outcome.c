#include "agent/tasks/outcome.h"

#include "agent/runner/status_pipe.h"
#include "agent/sched/backoff.h"
#include "common/base/text.h"
#include "common/os/spawn.h"

enum {
    BITS_ERROR = BIT_ERROR | BIT_BACKOFF,
    BITS_KILLED = BIT_INCOMPLETE | BIT_BACKOFF | BIT_KEEPS_DELAY,
    /* The wait of a task that may not fail, once its backoff list is used up. */
    EXHAUSTED_DELAY = 60,
    MESSAGE_BYTES = 1024,
};

static bool parse_word(const char *word, size_t length, int64_t *bits, struct error *error)
{
    static const struct {
        const char *word;
        int64_t bits;
    } words[] = {
        {"done", BIT_DONE},
        {"failed", BIT_FAILED},
        {"incomplete", BIT_INCOMPLETE},
        {"error_backoff", BITS_ERROR},
        {"backoff", BITS_ERROR},
        {"incomplete_backoff", BITS_KILLED},
    };
    for (size_t i = 0; i < COUNT_OF(words); i++) {
        if (strlen(words[i].word) == length && memcmp(words[i].word, word, length) == 0) {
            *bits = words[i].bits;
            return true;
        }
    }
    return FAIL(
        error,
        "expected done, failed, incomplete, error_backoff, incomplete_backoff or a JSON object");
}

static bool parse_object(const struct json *object, int64_t *bits, struct error *error)
{
    const struct json *given = json_get(object, "result_bits");
    const char *word = json_get_string(object, "result", NULL);
    if (json_get(object, "data") && !json_is(json_get(object, "data"), JSON_OBJECT))
        return FAIL(error, "\"data\" must be an object");
    if (!given)
        return word ? parse_word(word, strlen(word), bits, error)
                    : FAIL(error, "there is no \"result\" or \"result_bits\"");
    int64_t kind = given->text && text_to_integer(given->text, bits)
                       ? *bits & ~(int64_t)(BIT_BACKOFF | BIT_KEEPS_DELAY | BIT_OVERWRITABLE)
                       : 0;
    return kind == BIT_DONE || kind == BIT_INCOMPLETE || kind == BIT_FAILED || kind == BIT_ERROR ||
           FAIL(error,
                "\"result_bits\" must be one of 4, 8, 16 and 32, plus any of 64, 512 and 1024");
}

/* *data gets the object, if there is one with any members; else NULL. */
static bool parse_line(struct wire line, int64_t *bits, struct json **data, struct error *error)
{
    *data = NULL;
    if (line.length > MAX_LINE_BYTES)
        return FAIL(error, "the line is over the limit of 65,000 bytes");
    if (!line.length || line.data[0] != '{')
        return parse_word(line.data, line.length, bits, error);
    struct json *object = json_parse(line.data, line.length, NULL, error);
    bool ok = object && parse_object(object, bits, error);
    struct json *given = ok ? json_get(object, "data") : NULL;
    json_free(json_get(given, "__bistro_saved_backoff"));
    if (json_first(given))
        *data = json_add_copy(NULL, NULL, given);
    json_free(object);
    return ok;
}

static void add_error_line(struct buf *message, const struct result *result)
{
    if (result->error_line && *result->error_line)
        buf_format(message, ": %s", result->error_line);
}

static void add_exit(struct buf *message, const struct result *result)
{
    char *how = spawn_describe_exit(result->wait_status);
    buf_add_text(message, how);
    add_error_line(message, result);
    free(how);
}

static const char *describe_kill(const struct result *result)
{
    if (result->ending == ENDING_LOST)
        return "its keeper died";
    switch (result->kill_reason) {
    case KILL_OPERATOR:
        return "killed on request";
    case KILL_ORPHAN:
        return "killed because its job or node is gone or disabled";
    case KILL_THROTTLE:
        return "killed by a throttle";
    case KILL_WINDOW:
        return "killed because its time window closed";
    case KILL_YIELD:
        return "asked to make way, and ended before it could answer";
    case KILL_LEASE:
        return "killed because it lost its lease in the shared store";
    case KILL_PAUSE:
        return "killed by a pause";
    default:
        return "killed because the agent was stopping";
    }
}

/* What a run that reported nothing usable amounts to. parse_error is NULL if it said nothing at
 * all. The exception is in Bistro's words, since tasks may test for them. */
static int64_t judge(const struct result *result, const struct terms *terms,
                     const char *parse_error, struct buf *message, struct buf *exception)
{
    if (result->ending == ENDING_NOT_STARTED) {
        buf_add_text(message, result->message);
        buf_format(exception, "Failed to start task (%s)", result->message);
    } else if (result->kill_reason == KILL_TIMEOUT) {
        buf_add_text(message, "timed out");
        add_error_line(message, result);
        buf_add_text(exception, "Task timed out, no status returned");
    } else if (result->kill_reason || result->ending == ENDING_LOST) {
        /* Even after exit status 0: a program that catches the signal may exit so, half done. */
        buf_add_text(message, describe_kill(result));
        buf_add_text(exception, "Task killed, no status returned");
        return BITS_KILLED;
    } else if (parse_error) {
        buf_format(exception, "Cannot parse status: %.200s, %s", result->status_line.data,
                   parse_error);
        buf_add_text(message, exception->data);
    } else if (result->out_of_memory) {
        buf_add_text(message, "killed: out of memory");
        buf_add_text(exception, "Task ran out of memory, no status returned");
    } else if (terms->status_pipe) {
        buf_add_text(exception, "Failed to read a status");
        buf_add_text(message, "Failed to read a status; the task ");
        add_exit(message, result);
    } else if (result->wait_status) {
        add_exit(message, result);
    } else {
        return BIT_DONE;
    }
    return BITS_ERROR;
}

/* A crash must not cost a task its checkpoint, so the exception joins the data that it had. */
static struct json *data_with_exception(const struct status *previous, const struct buf *exception)
{
    struct json *holder = json_new_object();
    if (previous)
        status_add_data(holder, previous);
    struct json *data = json_add_copy(NULL, NULL, json_object_at(holder, "data"));
    json_free(holder);
    json_free(json_get(data, "exception"));
    json_add_string(data, "exception", buf_text(exception));
    return data;
}

static void describe_reported(struct buf *message, int64_t bits, const struct json *data,
                              const struct result *result)
{
    if (!(bits & (BIT_ERROR | BIT_FAILED)))
        return;
    const char *own = json_get_string(
        data, "exception", json_get_string(data, "error", json_get_string(data, "message", NULL)));
    buf_add_text(message, own ? own : bits & BIT_FAILED ? "reported failed" : "reported an error");
    if (!own)
        add_error_line(message, result);
}

/* A task that gave a message of its own may have said more in its only line of stderr. */
static const char *error_context(const struct result *result, const char *message)
{
    if (result->error_context)
        return result->error_context;
    return result->error_line && !strstr(message, result->error_line) ? result->error_line : NULL;
}

static void settle(struct status *status, enum kill_reason reason, const struct terms *terms,
                   int64_t wall_ms)
{
    bool was_killed = reason && reason != KILL_TIMEOUT;
    bool keeps_delay = status->bits & BIT_KEEPS_DELAY || was_killed;
    if (status->bits & (was_killed ? BIT_FAILED : BIT_ERROR | BIT_FAILED))
        status->errors_in_a_row++;
    else if (!keeps_delay)
        status->errors_in_a_row = 0;
    if (status->bits & (BIT_DONE | BIT_FAILED)) {
        status->state = status->bits & BIT_DONE ? TASK_DONE : TASK_FAILED;
    } else if (!(status->bits & BIT_BACKOFF)) {
        status->last_delay = 0;
    } else if (terms->next_delay == BACKOFF_EXHAUSTED && !keeps_delay) {
        status->state = TASK_FAILED;
        status->bits = BIT_FAILED | BIT_BACKOFF;
    } else if (reason < KILL_STOP) {
        status->state = TASK_BACKOFF;
        status->delay =
            terms->next_delay == BACKOFF_EXHAUSTED ? EXHAUSTED_DELAY : terms->next_delay;
        status->last_delay = keeps_delay ? status->last_delay : status->delay;
        status->retry_at_ms = wall_ms + status->delay * 1000;
    }
}

struct status outcome_status(const struct result *result, const struct terms *terms,
                             const struct status *previous, int64_t wall_ms, int64_t *reported_bits)
{
    struct status status = {
        .state = TASK_WAITING,
        .time = wall_ms / 1000,
        .attempts = previous ? previous->attempts + 1 : 1,
        .errors_in_a_row = previous ? previous->errors_in_a_row : 0,
        .last_delay = previous ? previous->last_delay : 0,
        .node_time = terms->node_time,
    };
    struct buf message = {0};
    struct buf exception = {0};
    struct json *data = NULL;
    struct error error;
    enum kill_reason reason = result->kill_reason;
    bool spoke =
        terms->status_pipe && result->status_line.length && !is_progress_line(result->status_line);
    if (spoke && parse_line(result->status_line, &status.bits, &data, &error)) {
        describe_reported(&message, status.bits, data, result);
        /* Being asked to make way causes no error, so this one is the task's own. */
        if (reason == KILL_YIELD && status.bits & BIT_ERROR)
            reason = KILL_NONE;
    } else {
        status.bits = judge(result, terms, spoke ? error.text : NULL, &message, &exception);
        data = terms->status_pipe ? data_with_exception(previous, &exception) : NULL;
    }
    *reported_bits = status.bits;
    settle(&status, reason, terms, wall_ms);
    status.data = data ? json_to_text(data) : NULL;
    if (message.length) {
        struct buf clean = {0};
        text_add_clean(&clean, message.data,
                       message.length < MESSAGE_BYTES ? message.length : MESSAGE_BYTES);
        status.message = buf_take(&clean);
        if (status.bits & (BIT_ERROR | BIT_FAILED))
            replace_string(&status.context, error_context(result, status.message));
    }
    json_free(data);
    buf_free(&message);
    buf_free(&exception);
    return status;
}
