/* One run of a task: its start, its output, its end, and the saving of its result. */
#include "agent/agent.h"

#include "agent/runner/invocation.h"
#include "common/base/clock.h"
#include "common/base/hash.h"

#include <inttypes.h>
#include <signal.h>

const char *task_job(const struct task *task)
{
    return sched_job_name(task->run->job);
}

struct task *task_new(struct agent *agent, struct run *run)
{
    struct task *task = xcalloc(1, sizeof *task);
    *task = (struct task){.agent = agent, .run = run, .orphan_deadline_ms = CLOCK_NEVER};
    TAILQ_INSERT_TAIL(&agent->tasks, task, link);
    agent->process_count++;
    return task;
}

void task_free(struct task *task)
{
    TAILQ_REMOVE(&task->agent->tasks, task, link);
    status_free(&task->status);
    free(task);
}

struct task *task_find(const struct agent *agent, const char *job, const char *node)
{
    struct task *task;
    TAILQ_FOREACH (task, &agent->tasks, link)
        if (strcmp(run_node(task->run), node) == 0 && strcmp(task_job(task), job) == 0)
            break;
    return task;
}

/* Only now does the result become visible. */
static void on_saved(void *context, const char *failure)
{
    struct task *task = context;
    struct agent *agent = task->agent;
    if (failure) {
        log_error("job \"%s\" on \"%s\": the result could not be saved, so the task will run again",
                  task_job(task), run_node(task->run));
        agent->exit_status = EXIT_FAILURE;
    } else {
        ledger_set(&agent->ledger, task_job(task), run_node(task->run), &task->status);
        if (task->status.state == TASK_DONE)
            pace_note_done(&recent_of(agent, task_job(task))->pace, clock_now_ms());
    }
    enum task_state state = failure ? TASK_WAITING : task->status.state;
    sched_finish(agent->sched, task->run, state == TASK_WAITING ? TASK_RESTING : state,
                 task->due_ms);
    task_free(task);
}

static void log_failure(struct task *task)
{
    const struct status *status = &task->status;
    if (!status->message || !log_allowed(&task->agent->failure_lines))
        return;
    char *next = status->state == TASK_BACKOFF
                     ? xformat("; next try in %" PRId64 " s", status->delay)
                     : xstrdup(status->state == TASK_FAILED ? "; it has failed for good" : "");
    log_warning("job \"%s\" on \"%s\": %s%s", task_job(task), run_node(task->run), status->message,
                next);
    free(next);
}

static void conclude(struct task *task, const struct result *result)
{
    struct agent *agent = task->agent;
    task->keeper = NULL;
    agent->process_count--;
    if (result->ending == ENDING_SHORTAGE) {
        dispatch_note_shortage(agent, result->message);
        sched_finish(agent->sched, task->run, TASK_WAITING, 0);
        task_free(task);
        return;
    }
    sched_release(agent->sched, task->run);
    int64_t reported_bits;
    const struct status *previous = ledger_get(&agent->ledger, task_job(task), run_node(task->run));
    task->status = outcome_status(result, &task->terms, previous, clock_wall_ms(), &reported_bits);
    task->due_ms =
        clock_now_ms() + (task->status.state == TASK_BACKOFF ? task->status.delay * 1000
                                                             : agent->config->working_wait_ms);
    events_log_end(task, result, reported_bits);
    log_failure(task);
    holds_note_result(agent, task_job(task), &task->status);
    statuses_put(agent->statuses, task_job(task), run_node(task->run), &task->status, false,
                 on_saved, task);
}

static void on_ended(void *context, const struct result *result)
{
    struct task *task = context;
    struct agent *agent = task->agent;
    conclude(task, result);
    dispatch(agent);
}

static bool on_output(void *context, enum stream stream, int64_t time_ms, const char *bytes,
                      size_t length)
{
    struct task *task = context;
    struct logs *logs = task->agent->logs;
    if (!logs_append(logs, (struct log_source){task_job(task), run_node(task->run), task->id},
                     stream, time_ms, bytes, length))
        task->unlogged_bytes += (int64_t)length;
    return !logs_are_congested(logs);
}

const struct runner_events task_events = {on_output, on_ended, dispatch, NULL};

static void add_controls(struct agent *agent, const struct job *job, struct launch *launch)
{
    struct recent *recent = recent_of(agent, job->spec.name);
    for (size_t i = 0; i < job->controls.count; i++)
        if (runner_can_apply(agent->runner, job->controls.items[i]))
            strings_add(&launch->controls, job->controls.items[i]);
    if (launch->controls.count < job->controls.count && !recent->warned_of_limits)
        log_warning("job \"%s\" runs without some of its limits, for lack of a cgroup v2 "
                    "controller; `bistroctl status` names them",
                    job->spec.name);
    recent->warned_of_limits = launch->controls.count < job->controls.count;
}

void task_start(struct agent *agent, struct run *run)
{
    struct task *task = task_new(agent, run);
    const struct job *job = config_find_job(agent->config, task_job(task));
    const struct status *previous = ledger_get(&agent->ledger, job->spec.name, run_node(run));
    struct launch launch = invocation_build(job, run, previous);
    add_controls(agent, job, &launch);
    pace_note_start(&recent_of(agent, job->spec.name)->pace,
                    sched_counts(run->job)->states[TASK_RUNNING] == 1, clock_now_ms());
    /* 53 bits, so that JavaScript reads it exactly. */
    task->id = (int64_t)(random_seed() >> 11);
    task->started_wall_ms = clock_wall_ms();
    task->terms = (struct terms){
        .status_pipe = launch.status_pipe,
        .next_delay = backoff_next(&job->rules.backoff, previous ? previous->last_delay : 0),
        .node_time = tree_time(agent->tree, tree_find(agent->tree, job->spec.level, run_node(run))),
    };
    struct result failure;
    struct error error;
    task->keeper = runner_start(agent->runner, &launch, task, &failure, &error);
    if (task->keeper)
        events_log_start(task, &launch);
    else
        conclude(task, &failure);
    launch_free(&launch);
}

void task_kill(struct task *task, enum kill_reason reason, bool at_once)
{
    const struct config *config = task->agent->config;
    const struct job *job = config_find_job(config, task_job(task));
    const struct job_rules *rules = job ? &job->rules : &config->rules;
    /* A deleted job's own signal is known only to its keeper, which takes 0 to mean that. */
    int signal = job ? job->kill_signal : rules->kill_method == KILL_KILL ? SIGKILL : 0;
    task->killed = true;
    if (task->keeper)
        runner_kill(task->keeper, reason, at_once ? SIGKILL : signal, rules->kill_wait_ms);
}
