/* The set of running tasks: opens and closes it, and answers questions about it. */
#include "agent/tasks/internal.h"

#include "agent/runner/local.h"
#include "common/base/clock.h"

struct tasks *tasks_open(struct tasks_parts parts, struct wire handover, struct error *error)
{
    const struct daemon_settings *settings = &catalog_config(parts.catalog)->daemon;
    struct tasks *tasks = xcalloc(1, sizeof *tasks);
    *tasks = (struct tasks){.parts = parts,
                            .orphan_timer = timer_new(parts.base, orphans_review, tasks)};
    TAILQ_INIT(&tasks->list);
    tasks->runner =
        local_runner_new(parts.base, settings->data_dir, settings->cgroups,
                         task_runner_events(tasks), wire_field(handover, TAG_RUNNER), error);
    if (!tasks->runner) {
        tasks_free(tasks);
        return NULL;
    }
    tasks->priority_guard = priority_guard_new(parts.base, settings->data_dir);
    saving_adopt_tasks(tasks, handover);
    return tasks;
}

void tasks_configure(struct tasks *tasks)
{
    config_keep_jobs(catalog_config(tasks->parts.catalog), &tasks->warned_of_limits, NULL);
    warnings_configure(tasks);
    orphans_review(tasks);
}

void tasks_close(struct tasks *tasks)
{
    if (!tasks)
        return;
    tasks->runner->free(tasks->runner);
    tasks->runner = NULL;
    tasks->parts.logs = NULL;
    TASKS_EACH (task, tasks)
        task->execution = NULL;
}

void tasks_free(struct tasks *tasks)
{
    if (!tasks)
        return;
    for (struct task *task = tasks_first(tasks), *next; task; task = next) {
        next = task_next(task);
        task_free(task);
    }
    timer_free(tasks->orphan_timer);
    map_free(&tasks->warned_of_limits, NULL);
    warnings_free(tasks);
    priority_guard_free(tasks->priority_guard);
    free(tasks->shortage);
    free(tasks);
}

int64_t tasks_kill_job(struct tasks *tasks, const char *job, enum kill_reason reason)
{
    int64_t count = 0;
    TASKS_EACH (task, tasks) {
        if (task_is_at_work(task) && (!*job || strcmp(task_job(task), job) == 0)) {
            task_kill(task, reason, false);
            count++;
        }
    }
    return count;
}

struct task *tasks_first(const struct tasks *tasks)
{
    return TAILQ_FIRST(&tasks->list);
}

struct task *task_next(const struct task *task)
{
    return TAILQ_NEXT(task, link);
}

struct task *tasks_find(const struct tasks *tasks, const char *job, const char *node)
{
    TASKS_EACH (task, tasks)
        if (strcmp(task_node(task), node) == 0 && strcmp(task_job(task), job) == 0)
            return task;
    return NULL;
}

const struct run *task_run(const struct task *task)
{
    return task->run;
}

const char *task_job(const struct task *task)
{
    return sched_job_name(task->run->job);
}

const char *task_node(const struct task *task)
{
    return run_node(task->run);
}

int64_t task_started_ms(const struct task *task)
{
    return task->started_wall_ms;
}

bool task_has_processes(const struct task *task)
{
    return task->execution != NULL;
}

bool task_is_at_work(const struct task *task)
{
    return task->execution && !task->killed;
}

bool task_is_stuck(const struct task *task)
{
    return task->execution && task->tasks->runner->is_stuck(task->execution);
}

int64_t tasks_process_count(const struct tasks *tasks)
{
    return tasks->process_count;
}

bool tasks_can_start(const struct tasks *tasks)
{
    return tasks->runner && tasks->runner->is_ready(tasks->runner);
}

const char *tasks_shortage(const struct tasks *tasks)
{
    return clock_now_ms() < tasks->shortage_until_ms ? tasks->shortage : NULL;
}

int64_t tasks_shortage_until_ms(const struct tasks *tasks)
{
    return tasks->shortage_until_ms;
}

bool tasks_lost_a_result(const struct tasks *tasks)
{
    return tasks->lost_a_result;
}

const char *tasks_cgroup(const struct tasks *tasks)
{
    return tasks->runner->cgroup(tasks->runner);
}

void tasks_pause(struct tasks *tasks, bool paused)
{
    tasks->runner->pause(tasks->runner, paused);
}

static void add_unapplied_limits(struct runner *runner, const struct job *job,
                                 struct strings *warnings)
{
    for (size_t i = 0; i < job->controls.count; i++) {
        const char *control = job->controls.items[i];
        if (!runner->can_apply(runner, control))
            strings_take(
                warnings,
                xformat("job \"%s\" runs without its limit %.*s: the agent has no cgroup v2 "
                        "of its own with the %.*s controller",
                        job->spec.name, (int)strcspn(control, " "), control,
                        (int)strcspn(control, "."), control));
    }
    const char *disks = runner->disks_ignoring(runner, job->io_priority);
    if (disks)
        strings_take(warnings,
                     xformat("job \"%s\" runs without its limit ionice on %s: only the I/O "
                             "scheduler bfq honours every value, and mq-deadline only \"idle\"",
                             job->spec.name, disks));
}

void tasks_add_problems(const struct tasks *tasks, struct strings *errors, struct strings *warnings)
{
    const struct config *config = catalog_config(tasks->parts.catalog);
    if (tasks->parts.logs)
        logs_add_problems(tasks->parts.logs, errors, warnings);
    for (size_t i = 0; tasks_can_start(tasks) && i < config->jobs.count; i++)
        add_unapplied_limits(tasks->runner, config->jobs.items[i], warnings);
    for (size_t i = 0; i < config->jobs.count; i++) {
        const struct job *job = config->jobs.items[i];
        if (tasks_warning(tasks, job))
            strings_take(warnings,
                         xformat("job \"%s\": %s", job->spec.name, tasks_warning(tasks, job)));
    }
    size_t orphans = 0;
    TASKS_EACH (task, tasks) {
        orphans += !config_find_job(config, task_job(task));
        if (task_is_stuck(task))
            strings_take(errors, xformat("job \"%s\" is stuck on \"%s\": a process has "
                                         "survived KILL, and keeps the task's resources",
                                         task_job(task), task_node(task)));
    }
    if (orphans)
        strings_take(warnings,
                     xformat("running tasks whose job is no longer in the config: %zu", orphans));
}
