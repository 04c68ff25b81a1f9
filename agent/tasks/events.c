/* A run's lifecycle events, as lines of JSON in Bistro's form. */
#include "agent/tasks/internal.h"

#include "common/base/clock.h"
#include "common/base/text.h"
#include "common/os/spawn.h"

#include <sys/wait.h>

static void add_raw(struct json *event, const char *key, struct wire line)
{
    struct buf clean = {0};
    text_add_clean(&clean, line.data, line.length);
    json_add_string(event, key, buf_text(&clean));
    buf_free(&clean);
}

static struct json *new_event(struct task *task, const char *name, const struct result *result)
{
    struct json *event = json_new_object();
    json_add_string(event, "event", name);
    json_add_integer(event, "invocation_start_time", task->started_wall_ms / 1000);
    json_add_integer(event, "invocation_rand", task->id);
    json_add_string(event, "worker_host",
                    host_fqdn(catalog_config(task->tasks->parts.catalog)->host));
    if (result && result->status_line.length)
        add_raw(event, "raw_status", result->status_line);
    return event;
}

/* Frees the event. */
static void add_line(struct buf *lines, struct json *event)
{
    json_write(lines, event, false);
    buf_add_char(lines, '\n');
    json_free(event);
}

static void store(struct task *task, struct buf *lines)
{
    logs_append(task->tasks->parts.logs,
                (struct log_source){task_job(task), task_node(task), task->id}, STREAM_EVENTS,
                clock_wall_ms(), lines->data, lines->length);
    buf_free(lines);
}

void events_log_start(struct task *task, const struct launch *launch)
{
    struct buf lines = {0};
    struct json *event = new_event(task, "running", NULL);
    json_add_strings(event, "command", &launch->argv);
    add_line(&lines, event);
    store(task, &lines);
}

void events_log_bad_progress(void *task, struct wire line, const char *fault)
{
    struct buf lines = {0};
    struct json *event = new_event(task, "bad_progress", NULL);
    add_raw(event, "line", line);
    add_raw(event, "message", (struct wire){fault, strlen(fault)});
    add_line(&lines, event);
    store(task, &lines);
}

void events_log_warning(struct task *task, const char *text)
{
    struct buf lines = {0};
    struct json *event = new_event(task, "warning", NULL);
    json_add_string(event, "message", text);
    add_line(&lines, event);
    store(task, &lines);
}

static struct json *exit_event(struct task *task, const struct result *result)
{
    struct json *event = new_event(task, "process_exited", NULL);
    char *message = spawn_describe_exit(result->wait_status);
    json_add_string(event, "message", message);
    free(message);
    if (WIFSIGNALED(result->wait_status))
        json_add_integer(event, "signal", WTERMSIG(result->wait_status));
    else
        json_add_integer(event, "exit_status", WEXITSTATUS(result->wait_status));
    if (result->out_of_memory)
        json_add_bool(event, "out_of_memory", true);
    json_add_number(event, "duration_sec", (double)result->duration_ms / 1000);
    json_add_number(event, "cpu_sec", (double)result->cpu_ms / 1000);
    json_add_integer(event, "peak_memory_kb", result->peak_kb);
    json_add_integer(event, "dropped_bytes", result->dropped_bytes + task->unlogged_bytes);
    if (result->bad_progress_lines)
        json_add_integer(event, "bad_progress_lines", result->bad_progress_lines);
    return event;
}

static struct json *status_event(struct task *task, const struct result *result,
                                 const struct status *status, int64_t reported_bits)
{
    struct json *event = new_event(
        task, result->ending == ENDING_NOT_STARTED ? "task_failed_to_start" : "got_status", result);
    struct json *reported = json_add_object(event, "status");
    json_add_integer(reported, "result_bits", reported_bits);
    status_add_data(reported, status);
    json_add_string(event, "state", state_name(status->state));
    json_add_integer(event, "attempt", status->attempts);
    progress_add_to(event, status->progress);
    if (status->message)
        json_add_string(event, "message", status->message);
    return event;
}

void events_log_end(struct task *task, const struct result *result, const struct status *status,
                    int64_t reported_bits)
{
    struct buf lines = {0};
    if (result->ending == ENDING_EXITED) {
        add_line(&lines, exit_event(task, result));
        add_line(&lines, new_event(task, "task_pipes_closed", NULL));
    }
    if (result->cancel_outcome) {
        struct json *event = new_event(task, "cancel_ran", NULL);
        json_add_string(event, "message", result->cancel_outcome);
        add_line(&lines, event);
    }
    add_line(&lines, status_event(task, result, status, reported_bits));
    store(task, &lines);
}
