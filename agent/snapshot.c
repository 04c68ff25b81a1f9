/* The agent's state as a report, for the aggregators and for its own API. */
#include "agent/agent.h"

static void add_job_holds(const struct agent *agent, const struct job *job,
                          const struct sched_job *state, struct strings *holds)
{
    const struct sched_job *reserver = sched_reserver(agent->sched);
    if (!job->enabled)
        strings_add(holds, "disabled: the job's \"enabled\" is false");
    if (sched_awaited_job(state))
        strings_take(holds, xformat("dependency: waiting until \"%s\" is done on all nodes",
                                    sched_awaited_job(state)));
    if (sched_infeasible_reason(state))
        strings_take(holds, xformat("infeasible: %s", sched_infeasible_reason(state)));
    if (reserver && reserver != state)
        strings_take(holds, xformat("reserved: slots are being kept free for a task of \"%s\"",
                                    sched_job_name(reserver)));
}

static struct report_job describe_job(const struct agent *agent, const struct job *job,
                                      const struct strings *host_holds)
{
    const struct sched_job *state = sched_find_job(agent->sched, job->spec.name);
    const struct job_counts *counts = sched_counts(state);
    struct report_job entry = {
        .name = xstrdup(job->spec.name), .enabled = job->enabled, .config_hash = job->hash};
    entry.counts[COUNT_WAITING] = counts->states[TASK_WAITING] + counts->states[TASK_RESTING];
    entry.counts[COUNT_RUNNING] = counts->states[TASK_RUNNING];
    entry.counts[COUNT_BACKOFF] = counts->states[TASK_BACKOFF];
    entry.counts[COUNT_FAILED] = counts->states[TASK_FAILED];
    entry.counts[COUNT_DONE] = counts->states[TASK_DONE];
    entry.counts[COUNT_INFEASIBLE] = counts->infeasible;
    strings_add_all(&entry.errors, &job->errors);
    if (job_filter_failure(job))
        strings_add(&entry.errors, job_filter_failure(job));
    if (!agent->known || entry.counts[COUNT_WAITING] || entry.counts[COUNT_RUNNING] ||
        entry.counts[COUNT_BACKOFF])
        strings_add_all(&entry.holds, host_holds);
    if (entry.counts[COUNT_WAITING] || entry.counts[COUNT_BACKOFF])
        add_job_holds(agent, job, state, &entry.holds);
    return entry;
}

static void add_task_facts(const struct agent *agent, struct report *report)
{
    size_t orphans = 0;
    const struct task *task;
    TAILQ_FOREACH (task, &agent->tasks, link) {
        uint32_t index = map_find(&agent->config->jobs_by_name, task_job(task));
        bool stuck = task->keeper && runner_is_stuck(task->keeper);
        orphans += index == MAP_NONE;
        if (stuck && index != MAP_NONE)
            report->jobs.items[index].counts[COUNT_STUCK]++;
        if (stuck)
            strings_take(&report->errors, xformat("job \"%s\" is stuck on \"%s\": a process has "
                                                  "survived KILL, and keeps the task's resources",
                                                  task_job(task), run_node(task->run)));
    }
    if (orphans)
        strings_take(&report->warnings,
                     xformat("%zu running task%s belong to jobs that are no longer in the config",
                             orphans, orphans == 1 ? "" : "s"));
}

static void add_problems(const struct agent *agent, struct report *report)
{
    if (agent->config_error)
        strings_take(&report->errors,
                     xformat("the last good config is in use, because: %s", agent->config_error));
    if (feed_error(agent->feed))
        strings_add(&report->errors, feed_error(agent->feed));
    if (agent->next_feed && feed_error(agent->next_feed))
        strings_take(&report->errors,
                     xformat("the last good config and nodes are in use, because: %s",
                             feed_error(agent->next_feed)));
    else if (agent->next_feed)
        strings_add(&report->warnings, "a new config is waiting for its nodes to be listed");
    central_collect_errors(agent->central, &report->errors);
    if (agent->phase != PHASE_CLOSED && writer_failure(agent->statuses->writer))
        strings_take(&report->errors, xformat("results cannot be saved: %s",
                                              writer_failure(agent->statuses->writer)));
    if (agent->phase != PHASE_CLOSED && writer_failure(logs_writer(agent->logs)))
        strings_take(&report->errors, xformat("task logs are being dropped: %s",
                                              writer_failure(logs_writer(agent->logs))));
    strings_add_all(&report->warnings, feed_warnings(agent->feed));
    strings_add_all(&report->warnings, &agent->config->warnings);
}

struct report *snapshot_take(void *context)
{
    const struct agent *agent = context;
    const struct config *config = agent->config;
    struct report *report = xcalloc(1, sizeof *report);
    *report = (struct report){
        .host = xstrdup(config->daemon.name),
        .version = xstrdup(PACKAGE_VERSION),
        .config_hash = config->hash,
        .known = agent->known && !agent->load_error,
        .labels = json_add_copy(NULL, NULL, config->daemon.labels),
    };
    struct strings holds = {0};
    dispatch_holds(agent, &holds);
    for (size_t i = 0; i < config->jobs.count; i++)
        ARRAY_PUSH(report->jobs, describe_job(agent, config->jobs.items[i], &holds));
    strings_free(&holds);
    add_problems(agent, report);
    add_task_facts(agent, report);
    return report;
}
