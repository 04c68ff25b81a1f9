/* How far a running task has got, and how much it has advanced, for its job's pace. */
#include "agent/tasks/internal.h"

#include "common/base/clock.h"

/* What a task says this soon, when nothing is known of it, may be where it has resumed. */
enum { OPENING_MS = 1000 };

const struct progress *task_progress(const struct task *task)
{
    if (*task->progress.unit)
        return &task->progress;
    const struct status *previous =
        results_get(task->tasks->parts.results, task_job(task), task_node(task));
    return previous ? previous->progress : NULL;
}

/* Measured against the newer total, so that a better estimate is not taken for work. */
static struct advance move_to(struct task *task, const struct progress *now)
{
    const struct progress *known = task_progress(task);
    struct progress before = *now;
    before.done = known && strcmp(known->unit, now->unit) == 0 ? known->done : 0;
    struct advance advance = {0};
    if (now->done > before.done)
        advance = (struct advance){.parts = progress_parts(now) - progress_parts(&before),
                                   .units = now->done - before.done};
    task->progress = *now;
    return advance;
}

static void announce(struct task *task, struct advance advance)
{
    const struct task_events *events = &task->tasks->parts.events;
    advance.unit = task->progress.unit;
    advance.run_ms = clock_wall_ms() - task->started_wall_ms;
    if (advance.parts || advance.units)
        events->advanced(events->context, task_job(task), &advance);
}

void progress_hear(void *context, const struct progress *progress)
{
    struct task *task = context;
    bool is_opening = !task_progress(task) && clock_wall_ms() - task->started_wall_ms < OPENING_MS;
    struct advance advance = move_to(task, progress);
    if (is_opening)
        task->opening = advance;
    else
        announce(task, advance);
}

/* A keeper from before an upgrade gives a line of progress as the status, and that is read too. */
static bool read_final(struct task *task, struct wire line, struct progress *progress)
{
    if (!line.length || line.length > MAX_LINE_BYTES ||
        !memmem(line.data, line.length, "progress", strlen("progress")))
        return false;
    struct error error;
    struct json *object = json_parse(line.data, line.length, NULL, &error);
    const struct json *given = json_get(object, "progress");
    bool ok = given && progress_from_json(given, progress, &error);
    if (given && !ok)
        events_log_bad_progress(task, line, error.text);
    json_free(object);
    return ok;
}

void progress_settle(struct task *task, const struct result *result, struct status *status)
{
    struct progress final;
    bool is_done = status->state == TASK_DONE;
    bool has_said = read_final(task, result->status_line, &final);
    struct advance advance = {0};
    if (has_said || task_progress(task)) {
        final = has_said ? final : *task_progress(task);
        /* A task that is done has done all there was: what it says at the end, or else its total.
         */
        if (is_done && !has_said && final.total > final.done)
            final.done = final.total;
        advance = move_to(task, &final);
        status->progress = progress_copy(&final);
        status->progress->total = is_done ? final.done : final.total;
    }
    /* Only now is it sure that a short task's opening words were work. */
    if (is_done) {
        advance.parts += task->opening.parts + PARTS_PER_TASK - progress_parts(task_progress(task));
        advance.units += task->opening.units;
    }
    announce(task, advance);
}
