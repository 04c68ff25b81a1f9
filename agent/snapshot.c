/* The agent's state as a report, for the aggregators and for its own API. */
#include "agent/agent.h"

#include "agent/sched/explain.h"
#include "common/base/clock.h"

#include <inttypes.h>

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

void snapshot_holds(const struct agent *agent, const struct job *job, struct strings *holds)
{
    holds_of_pauses(agent, job, holds);
    dispatch_holds(agent, holds);
    holds_of_conditions(agent, job, holds);
    add_job_holds(agent, job, sched_find_job(agent->sched, job->spec.name), holds);
}

static void add_holds(const struct agent *agent, const struct job *job, struct report_job *entry)
{
    holds_of_pauses(agent, job, &entry->holds);
    entry->paused = entry->holds.count > 0;
    if (!agent->known || entry->counts[COUNT_WAITING] || entry->counts[COUNT_BACKOFF]) {
        strings_free(&entry->holds);
        snapshot_holds(agent, job, &entry->holds);
    } else if (entry->counts[COUNT_RUNNING]) {
        dispatch_holds(agent, &entry->holds);
    }
}

static void copy_failures(const struct report_job *from, struct report_job *to)
{
    for (size_t i = 0; i < from->failures.count; i++) {
        const struct report_failure *group = &from->failures.items[i];
        struct report_failure copy = {.message = xstrdup(group->message), .count = group->count};
        for (size_t j = 0; j < group->samples.count; j++)
            ARRAY_PUSH(copy.samples,
                       (struct report_sample){xstrdup(group->samples.items[j].node),
                                              xstrdup(group->samples.items[j].message)});
        ARRAY_PUSH(to->failures, copy);
    }
}

static struct report_job describe_job(struct agent *agent, const struct job *job)
{
    const struct sched_job *state = sched_find_job(agent->sched, job->spec.name);
    const struct job_counts *counts = sched_counts(state);
    const struct recent *recent = recent_of(agent, job->spec.name);
    struct report_job entry = {
        .name = xstrdup(job->spec.name), .disabled = !job->enabled, .config_hash = job->hash};
    entry.counts[COUNT_WAITING] = counts->states[TASK_WAITING] + counts->states[TASK_RESTING];
    entry.counts[COUNT_RUNNING] = counts->states[TASK_RUNNING];
    entry.counts[COUNT_BACKOFF] = counts->states[TASK_BACKOFF];
    entry.counts[COUNT_FAILED] = counts->states[TASK_FAILED];
    entry.counts[COUNT_DONE] = counts->states[TASK_DONE];
    entry.counts[COUNT_INFEASIBLE] = counts->infeasible;
    if (!agent->config->enabled || !sched_is_hopeful(state) || holds_has_tripped(agent, job))
        entry.counts[COUNT_BLOCKED] = entry.counts[COUNT_WAITING] + entry.counts[COUNT_BACKOFF];
    if (counts_left(entry.counts))
        entry.rate = pace_rate(&recent->pace, !entry.counts[COUNT_RUNNING], clock_now_ms());
    copy_failures(&recent->grouped, &entry);
    strings_add_all(&entry.errors, &job->errors);
    if (job_filter_failure(job))
        strings_add(&entry.errors, job_filter_failure(job));
    add_holds(agent, job, &entry);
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
        struct report_job *job = index == MAP_NONE ? NULL : &report->jobs.items[index];
        int64_t running_sec = (clock_wall_ms() - task->started_wall_ms) / 1000;
        if (job && job->longest.count < REPORT_MAX_SAMPLES)
            ARRAY_PUSH(job->longest,
                       (struct report_task){xstrdup(run_node(task->run)), running_sec});
        if (job && stuck)
            job->counts[COUNT_STUCK]++;
        if (stuck)
            strings_take(&report->errors, xformat("job \"%s\" is stuck on \"%s\": a process has "
                                                  "survived KILL, and keeps the task's resources",
                                                  task_job(task), run_node(task->run)));
    }
    if (orphans)
        strings_take(&report->warnings,
                     xformat("running tasks whose job is no longer in the config: %zu", orphans));
}

static void add_unapplied_limits(const struct agent *agent, const struct job *job,
                                 struct report *report)
{
    for (size_t i = 0; i < job->controls.count; i++) {
        const char *control = job->controls.items[i];
        if (!runner_can_apply(agent->runner, control))
            strings_take(
                &report->warnings,
                xformat("job \"%s\" runs without its limit %.*s: the agent has no cgroup v2 "
                        "of its own with the %.*s controller",
                        job->spec.name, (int)strcspn(control, " "), control,
                        (int)strcspn(control, "."), control));
    }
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
    if (agent->phase != PHASE_CLOSED && subscription_error(agent->control.subscription))
        strings_add(&report->errors, subscription_error(agent->control.subscription));
    for (size_t i = 0; i < agent->config->jobs.count; i++)
        if (agent->runner && runner_is_ready(agent->runner))
            add_unapplied_limits(agent, agent->config->jobs.items[i], report);
    strings_add_all(&report->warnings, feed_warnings(agent->feed));
    strings_add_all(&report->warnings, &agent->config->warnings);
}

struct report *snapshot_take(void *context)
{
    struct agent *agent = context;
    const struct config *config = agent->config;
    struct report *report = xcalloc(1, sizeof *report);
    *report = (struct report){
        .host = xstrdup(config->daemon.name),
        .version = xstrdup(PACKAGE_VERSION),
        .config_hash = config->hash,
        .known = agent->known && !agent->load_error && reload_newest(agent) == config,
        .control = config->daemon.control != NULL,
        .control_version = agent->control.saved_version,
        .labels = json_add_copy(NULL, NULL, config->daemon.labels),
    };
    recent_group_failures(agent);
    sched_weigh_hopes(agent->sched);
    for (size_t i = 0; i < config->jobs.count; i++)
        ARRAY_PUSH(report->jobs, describe_job(agent, config->jobs.items[i]));
    add_problems(agent, report);
    add_task_facts(agent, report);
    return report;
}

void snapshot_summary(void *context, struct buf *line)
{
    struct report *report = snapshot_take(context);
    int64_t counts[COUNT_KINDS] = {0};
    const char *note = report->errors.count ? report->errors.items[0] : NULL;
    for (size_t i = 0; i < report->jobs.count; i++) {
        const struct report_job *job = &report->jobs.items[i];
        for (int kind = 0; kind < COUNT_KINDS; kind++)
            counts[kind] += job->counts[kind];
        if (!note && (job->errors.count || job->holds.count))
            note = job->errors.count ? job->errors.items[0] : job->holds.items[0];
    }
    buf_format(line,
               "%zu job%s: %" PRId64 " of %" PRId64 " tasks done, %" PRId64 " running, %" PRId64
               " failed%s%.200s",
               report->jobs.count, report->jobs.count == 1 ? "" : "s", counts[COUNT_DONE],
               counts_total(counts), counts[COUNT_RUNNING], counts[COUNT_FAILED], note ? "; " : "",
               note ? note : "");
    report_free(report);
}
