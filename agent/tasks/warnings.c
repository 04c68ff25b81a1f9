/* The warning that each job's tasks gave last. It stands until a task takes it back, a later run
 * ends without one, or the job is edited. */
#include "agent/tasks/internal.h"

#include "common/base/clock.h"

struct warning {
    char *text;
    uint64_t job_hash;
    int64_t heard_ms;
};

static void warning_free(void *value)
{
    struct warning *warning = value;
    if (warning)
        free(warning->text);
    free(warning);
}

static void set_warning(struct tasks *tasks, const char *job, struct warning warning)
{
    warning_free(map_remove(&tasks->warnings, job));
    if (!*warning.text)
        return;
    warning.text = xstrdup(warning.text);
    *(struct warning *)map_slot(&tasks->warnings, job, sizeof warning) = warning;
}

void warnings_hear(void *context, const char *text)
{
    struct task *task = context;
    struct tasks *tasks = task->tasks;
    const struct job *job = config_find_job(catalog_config(tasks->parts.catalog), task_job(task));
    if (*text)
        events_log_warning(task, text);
    if (!job)
        return;
    const char *before = tasks_warning(tasks, job);
    if (*text && !(before && strcmp(before, text) == 0) && log_allowed(&tasks->failure_lines))
        log_warning("job \"%s\" on \"%s\": %s", task_job(task), task_node(task), text);
    set_warning(tasks, task_job(task), (struct warning){(char *)text, job->hash, clock_now_ms()});
    callback_run(tasks->parts.wake);
}

void warnings_note_end(struct task *task, const struct status *status)
{
    const struct warning *warning = map_get(&task->tasks->warnings, task_job(task));
    if (warning && warning->heard_ms < task->started_ms && status->state == TASK_DONE)
        set_warning(task->tasks, task_job(task), (struct warning){.text = ""});
}

const char *tasks_warning(const struct tasks *tasks, const struct job *job)
{
    const struct warning *warning = map_get(&tasks->warnings, job->spec.name);
    return warning && warning->job_hash == job->hash ? warning->text : NULL;
}

void warnings_configure(struct tasks *tasks)
{
    config_keep_jobs(catalog_config(tasks->parts.catalog), &tasks->warnings, warning_free);
}

void warnings_free(struct tasks *tasks)
{
    map_free(&tasks->warnings, warning_free);
}

void warnings_save(const struct tasks *tasks, struct buf *handover)
{
    for (uint32_t i = 0; i < tasks->warnings.count; i++) {
        const struct warning *warning = map_value(&tasks->warnings, i);
        struct buf saved = {0};
        wire_begin(&saved, WIRE_HANDOVER);
        wire_put_text(&saved, TAG_JOB, map_key(&tasks->warnings, i));
        wire_put_text(&saved, TAG_MESSAGE, warning->text);
        wire_put_integer(&saved, TAG_HASH, (int64_t)warning->job_hash);
        wire_put_integer(&saved, TAG_TIME_MS, warning->heard_ms);
        wire_put_message(handover, TAG_WARNING, &saved);
    }
}

void warnings_adopt(struct tasks *tasks, struct wire handover)
{
    size_t position = 0;
    for (struct wire saved; (saved = wire_next(handover, TAG_WARNING, &position)).data;)
        set_warning(tasks, wire_text(saved, TAG_JOB),
                    (struct warning){(char *)wire_text(saved, TAG_MESSAGE),
                                     (uint64_t)wire_integer(saved, TAG_HASH),
                                     wire_integer(saved, TAG_TIME_MS)});
}
