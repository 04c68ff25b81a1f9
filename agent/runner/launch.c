#include "agent/runner/launch.h"

#include <stdio.h>

void launch_write(const struct launch *launch, struct buf *message)
{
    wire_put_strings(message, TAG_ARGUMENT, &launch->argv);
    wire_put_strings(message, TAG_VARIABLE, &launch->env);
    wire_put_strings(message, TAG_CANCEL_ARGUMENT, &launch->cancel);
    wire_put_integer(message, TAG_SEARCH_PATH, launch->search_path);
    wire_put_integer(message, TAG_STATUS_PIPE, launch->status_pipe);
    wire_put_text(message, TAG_CWD, launch->cwd);
    wire_put_text(message, TAG_USER, launch->user);
    wire_put_integer(message, TAG_OWN_CWD, launch->own_cwd);
    wire_put_integer(message, TAG_END_LEFTOVERS, launch->end_leftovers);
    wire_put_integer(message, TAG_TIMEOUT_MS, launch->timeout_ms);
    wire_put_integer(message, TAG_KILL_WAIT_MS, launch->kill_wait_ms);
    if (launch->lease_until_ms)
        wire_put_integer(message, TAG_LEASE_UNTIL_MS, launch->lease_until_ms);
    wire_put_integer(message, TAG_LOG_BYTES, launch->log_bytes);
    wire_put_integer(message, TAG_SIGNAL, launch->kill_signal);
    wire_put_integer(message, TAG_NICE, launch->nice);
    wire_put_integer(message, TAG_IO_PRIORITY, launch->io_priority);
    wire_put_strings(message, TAG_CONTROL, &launch->controls);
}

struct launch launch_read(struct wire message)
{
    struct launch launch = {
        .search_path = wire_integer(message, TAG_SEARCH_PATH),
        .status_pipe = wire_integer(message, TAG_STATUS_PIPE),
        .own_cwd = wire_integer(message, TAG_OWN_CWD),
        .end_leftovers = wire_integer(message, TAG_END_LEFTOVERS),
        .timeout_ms = wire_integer(message, TAG_TIMEOUT_MS),
        .kill_wait_ms = wire_integer(message, TAG_KILL_WAIT_MS),
        .lease_until_ms = wire_integer(message, TAG_LEASE_UNTIL_MS),
        .log_bytes = wire_integer(message, TAG_LOG_BYTES),
        .kill_signal = (int)wire_integer(message, TAG_SIGNAL),
        .nice = (int)wire_integer(message, TAG_NICE),
        .io_priority = (int)wire_integer(message, TAG_IO_PRIORITY),
    };
    wire_strings(message, TAG_CONTROL, &launch.controls);
    wire_strings(message, TAG_ARGUMENT, &launch.argv);
    wire_strings(message, TAG_VARIABLE, &launch.env);
    wire_strings(message, TAG_CANCEL_ARGUMENT, &launch.cancel);
    replace_string(&launch.cwd, wire_text(message, TAG_CWD));
    replace_string(&launch.user, wire_text(message, TAG_USER));
    return launch;
}

void launch_free(struct launch *launch)
{
    strings_free(&launch->argv);
    strings_free(&launch->env);
    strings_free(&launch->cancel);
    strings_free(&launch->controls);
    free(launch->cwd);
    free(launch->user);
}

void result_write(const struct result *result, struct buf *message)
{
    wire_put_integer(message, TAG_ENDING, result->ending);
    wire_put_text(message, TAG_MESSAGE, result->message);
    wire_put_integer(message, TAG_WAIT_STATUS, result->wait_status);
    wire_put_integer(message, TAG_KILL_REASON, result->kill_reason);
    wire_put(message, TAG_STATUS_LINE, result->status_line.data, result->status_line.length);
    wire_put_text(message, TAG_ERROR_LINE, result->error_line);
    wire_put_text(message, TAG_ERROR_CONTEXT, result->error_context);
    wire_put_integer(message, TAG_BAD_PROGRESS_LINES, result->bad_progress_lines);
    wire_put_text(message, TAG_CANCEL_OUTCOME, result->cancel_outcome);
    wire_put_integer(message, TAG_OUT_OF_MEMORY, result->out_of_memory);
    wire_put_integer(message, TAG_DURATION_MS, result->duration_ms);
    wire_put_integer(message, TAG_CPU_MS, result->cpu_ms);
    wire_put_integer(message, TAG_PEAK_KB, result->peak_kb);
    wire_put_integer(message, TAG_DROPPED_BYTES, result->dropped_bytes);
}

struct result result_read(struct wire message)
{
    return (struct result){
        .ending = (enum ending)wire_integer(message, TAG_ENDING),
        .message = wire_text(message, TAG_MESSAGE),
        .wait_status = (int)wire_integer(message, TAG_WAIT_STATUS),
        .kill_reason = (enum kill_reason)wire_integer(message, TAG_KILL_REASON),
        .status_line = wire_field(message, TAG_STATUS_LINE),
        .error_line = wire_text(message, TAG_ERROR_LINE),
        .error_context = wire_text(message, TAG_ERROR_CONTEXT),
        .bad_progress_lines = wire_integer(message, TAG_BAD_PROGRESS_LINES),
        .cancel_outcome = wire_text(message, TAG_CANCEL_OUTCOME),
        .out_of_memory = wire_integer(message, TAG_OUT_OF_MEMORY),
        .duration_ms = wire_integer(message, TAG_DURATION_MS),
        .cpu_ms = wire_integer(message, TAG_CPU_MS),
        .peak_kb = wire_integer(message, TAG_PEAK_KB),
        .dropped_bytes = wire_integer(message, TAG_DROPPED_BYTES),
    };
}

void progress_put(const struct progress *progress, struct buf *message)
{
    wire_put_integer(message, TAG_DONE, progress->done);
    wire_put_integer(message, TAG_TOTAL, progress->total);
    wire_put_text(message, TAG_UNIT, progress->unit);
}

struct progress progress_get(struct wire message)
{
    struct progress progress = {.done = wire_integer(message, TAG_DONE),
                                .total = wire_integer(message, TAG_TOTAL)};
    if (wire_text(message, TAG_UNIT))
        snprintf(progress.unit, sizeof progress.unit, "%s", wire_text(message, TAG_UNIT));
    return progress;
}
