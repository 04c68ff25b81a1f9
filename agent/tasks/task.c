/* One run of a task: its start, its output, its end, and the saving of its result. */
#include "agent/tasks/internal.h"

#include "agent/tasks/invocation.h"
#include "common/base/clock.h"
#include "common/base/hash.h"

#include <inttypes.h>
#include <signal.h>

enum { SHORTAGE_DELAY_MS = 1000 };

struct task *task_new(struct tasks *tasks, struct run *run)
{
    struct task *task = xcalloc(1, sizeof *task);
    *task = (struct task){.tasks = tasks, .run = run, .orphan_deadline_ms = CLOCK_NEVER};
    TAILQ_INSERT_TAIL(&tasks->list, task, link);
    tasks->process_count++;
    return task;
}

void task_free(struct task *task)
{
    TAILQ_REMOVE(&task->tasks->list, task, link);
    free(task);
}

static void on_saved(void *context, const char *failure)
{
    struct task *task = context;
    struct tasks *tasks = task->tasks;
    if (failure)
        tasks->lost_a_result = true;
    task_free(task);
}

static void log_failure(struct task *task, const struct status *status)
{
    if (!status->message || !log_allowed(&task->tasks->failure_lines))
        return;
    char *next = status->state == TASK_BACKOFF
                     ? xformat("; next try in %" PRId64 " s", status->delay)
                     : xstrdup(status->state == TASK_FAILED ? "; it has failed for good" : "");
    log_warning("job \"%s\" on \"%s\": %s%s", task_job(task), task_node(task), status->message,
                next);
    free(next);
}

static void note_shortage(struct tasks *tasks, const char *cause)
{
    if (clock_now_ms() > tasks->shortage_until_ms + 10 * (int64_t)SHORTAGE_DELAY_MS ||
        !tasks->shortage)
        log_warning("starts are delayed: %s", cause);
    replace_string(&tasks->shortage, cause);
    tasks->shortage_until_ms = clock_now_ms() + SHORTAGE_DELAY_MS;
}

static void conclude(struct task *task, const struct result *result)
{
    struct tasks *tasks = task->tasks;
    const struct tasks_parts *parts = &tasks->parts;
    task->execution = NULL;
    tasks->process_count--;
    parts->events.gone(parts->events.context, task);
    if (result->ending == ENDING_SHORTAGE) {
        note_shortage(tasks, result->message);
        sched_finish(parts->sched, task->run, TASK_WAITING, 0);
        task_free(task);
        return;
    }
    sched_release(parts->sched, task->run);
    int64_t reported_bits;
    const struct status *previous = results_get(parts->results, task_job(task), task_node(task));
    struct status status =
        outcome_status(result, &task->terms, previous, clock_wall_ms(), &reported_bits);
    int64_t wait_ms = status.state == TASK_BACKOFF
                          ? status.delay * 1000
                          : catalog_config(parts->catalog)->working_wait_ms;
    progress_settle(task, result, &status);
    events_log_end(task, result, &status, reported_bits);
    log_failure(task, &status);
    warnings_note_end(task, &status);
    parts->events.ended(parts->events.context, task_job(task), task_node(task), &status);
    results_record(parts->results, task->run, status, clock_now_ms() + wait_ms, on_saved, task);
}

static void on_ended(void *context, const struct result *result)
{
    struct task *task = context;
    callback_run(task->tasks->parts.wake);
    conclude(task, result);
}

static bool on_output(void *context, enum stream stream, int64_t time_ms, const char *bytes,
                      size_t length)
{
    struct task *task = context;
    struct logs *logs = task->tasks->parts.logs;
    if (!logs_append(logs, (struct log_source){task_job(task), task_node(task), task->id}, stream,
                     time_ms, bytes, length))
        task->unlogged_bytes += (int64_t)length;
    return !logs_are_congested(logs);
}

struct runner_events task_runner_events(const struct tasks *tasks)
{
    return (struct runner_events){
        on_output,    on_ended, tasks->parts.wake, progress_hear, events_log_bad_progress,
        warnings_hear};
}

static void add_controls(struct tasks *tasks, const struct job *job, struct launch *launch)
{
    for (size_t i = 0; i < job->controls.count; i++)
        if (tasks->runner->can_apply(tasks->runner, job->controls.items[i]))
            strings_add(&launch->controls, job->controls.items[i]);
    bool has_controllers = launch->controls.count == job->controls.count;
    if (has_controllers && !tasks->runner->disks_ignoring(tasks->runner, job->io_priority)) {
        map_remove(&tasks->warned_of_limits, job->spec.name);
    } else if (!map_has(&tasks->warned_of_limits, job->spec.name)) {
        log_warning("job \"%s\" runs without some of its limits, for lack of %s; "
                    "`bistroctl status` names them",
                    job->spec.name,
                    has_controllers ? "an I/O scheduler that honours ionice"
                                    : "a cgroup v2 controller");
        map_add(&tasks->warned_of_limits, job->spec.name);
    }
}

static uint64_t version_of(const struct job *job)
{
    return job->hash + (job->config->database ? json_hash(job->config->database) : 0);
}

struct task *tasks_start(struct tasks *tasks, struct run *run, struct task_lease lease)
{
    struct task *task = task_new(tasks, run);
    const struct tree *tree = catalog_tree(tasks->parts.catalog);
    const struct job *job = config_find_job(catalog_config(tasks->parts.catalog), task_job(task));
    const struct status *previous =
        results_get(tasks->parts.results, job->spec.name, run_node(run));
    int64_t node_time = tree_time(tree, tree_find(tree, job->spec.level, run_node(run)));
    const struct period *period = periods_open(tasks->parts.results, job->spec.name);
    run->period = period ? period->time : node_time > 0 ? node_time : 0;
    struct launch launch = invocation_build(
        job, run, previous, results_restart(tasks->parts.results, job->spec.name, run_node(run)),
        job_seeks_idle_priority(job) ? priority_guard_socket(tasks->priority_guard) : NULL);
    add_controls(tasks, job, &launch);
    launch.lease_until_ms = lease.until_ms;
    if (lease.fence)
        strings_take(&launch.env, xformat("BISTRO_FENCE=%" PRId64, lease.fence));
    /* 53 bits, so that JavaScript reads it exactly. */
    task->id = (int64_t)(random_seed() >> 11);
    task->started_wall_ms = clock_wall_ms();
    task->started_ms = clock_now_ms();
    task->is_chunked = job->has_chunks;
    task->version = version_of(job);
    task->terms = (struct terms){
        .status_pipe = launch.status_pipe,
        .next_delay = backoff_next(&job->rules.backoff, previous ? previous->last_delay : 0,
                                   previous ? previous->errors_in_a_row : 0),
        .node_time = node_time,
    };
    struct result failure;
    struct error error;
    task->execution = tasks->runner->start(tasks->runner, &launch, task, &failure, &error);
    bool has_started = task->execution != NULL;
    if (has_started)
        events_log_start(task, &launch);
    else
        conclude(task, &failure);
    launch_free(&launch);
    return has_started ? task : NULL;
}

void task_renew_lease(struct task *task, int64_t until_ms)
{
    if (task->execution)
        task->tasks->runner->renew(task->execution, until_ms);
}

void task_kill(struct task *task, enum kill_reason reason, bool at_once)
{
    const struct config *config = catalog_config(task->tasks->parts.catalog);
    const struct job *job = config_find_job(config, task_job(task));
    const struct job_rules *rules = job ? &job->rules : &config->rules;
    /* A deleted job's own signal is known only to its keeper, which takes 0 to mean that. */
    int signal = job ? job->kill_signal : rules->kill_method == KILL_KILL ? SIGKILL : 0;
    task->killed = true;
    if (task->execution)
        task->tasks->runner->kill(task->execution, reason, at_once ? SIGKILL : signal,
                                  rules->kill_wait_ms);
}

/* A statement without {chunk} may take days. Only a keeper of the first release heeds the wait. */
void task_yield(struct task *task)
{
    static const int64_t year_ms = INT64_C(365) * 86400 * 1000;
    if (!task_can_yield(task))
        return;
    task->is_yielding = true;
    task->tasks->runner->kill(task->execution, KILL_YIELD, SIGUSR1, year_ms);
}

bool task_can_yield(const struct task *task)
{
    return task->is_chunked && !task->is_yielding && task_is_at_work(task);
}

bool task_is_outdated(const struct task *task)
{
    const struct job *job =
        config_find_job(catalog_config(task->tasks->parts.catalog), task_job(task));
    return !job || job->errors.count || task->version != version_of(job);
}

int64_t task_running_ms(const struct task *task)
{
    return clock_now_ms() - task->started_ms;
}
