/* Keeps the scheduler, the ledger and the status database in agreement. */
#include "agent/agent.h"

#include "agent/store/retired.h"
#include "common/base/clock.h"

void agent_apply_status(void *context, const char *job_name, const char *node,
                        const struct status *status)
{
    struct agent *agent = context;
    struct sched_job *job = sched_find_job(agent->sched, job_name);
    if (!job || sched_task(agent->sched, job, node).state == TASK_DONE)
        return;
    int64_t due = status->state == TASK_BACKOFF
                      ? clock_now_ms() + status_wait_ms(status, clock_wall_ms())
                      : 0;
    sched_set_state(agent->sched, job, node, status->state, due);
    ledger_set(&agent->ledger, job_name, node, status);
}

struct loading {
    struct agent *agent;
    struct sched_job *job;
    struct buf done_node; /* read, but not yet given to the scheduler */
};

static void restore_done_node(struct loading *loading)
{
    if (loading->done_node.length)
        sched_restore_done(loading->agent->sched, loading->job, loading->done_node.data);
    buf_truncate(&loading->done_node, 0);
}

/* It runs one row behind, so that the wait for memory passes while the next is read. */
static void load_done(void *context, const char *node)
{
    struct loading *loading = context;
    map_prefetch(&loading->agent->tree->names, node);
    restore_done_node(loading);
    buf_add_text(&loading->done_node, node);
}

static void load_other(void *context, const char *job, const char *node,
                       const struct status *status)
{
    agent_apply_status(((const struct loading *)context)->agent, job, node, status);
}

static bool load_job(struct agent *agent, const char *job, struct error *error)
{
    if (ledger_job(&agent->ledger, job))
        return true;
    ledger_open_job(&agent->ledger, job);
    struct loading loading = {.agent = agent, .job = sched_find_job(agent->sched, job)};
    statuses_skim(agent->statuses->reader, job, load_done, load_other, &loading);
    restore_done_node(&loading);
    buf_free(&loading.done_node);
    sched_end_restoring(agent->sched, loading.job);
    if (sql_check(agent->statuses->reader, error))
        return true;
    ledger_close_job(&agent->ledger, job);
    return false;
}

void agent_load_statuses(void *context)
{
    struct agent *agent = context;
    struct error error;
    bool ok = true;
    for (size_t i = 0; i < agent->config->jobs.count; i++) {
        const struct job *job = agent->config->jobs.items[i];
        /* Until the nodes are known, every status would be kept by name, which takes far more
         * memory. */
        ok = ok && (!agent->known || load_job(agent, job->spec.name, &error));
        sched_hold(sched_find_job(agent->sched, job->spec.name), job_filter_failure(job) != NULL);
    }
    /* A task from before an upgrade needs its last status, even if its job is gone. */
    const struct task *task;
    TAILQ_FOREACH (task, &agent->tasks, link)
        ok = ok && load_job(agent, task_job(task), &error);
    log_standing_error(&agent->load_error, ok ? NULL : error.text);
    timer_at(agent->load_timer, ok ? CLOCK_NEVER : clock_now_ms() + 1000);
    dispatch(agent);
}

void agent_drop_statuses(struct agent *agent)
{
    for (uint32_t i = agent->ledger.jobs.count; i-- > 0;)
        if (!sched_find_job(agent->sched, map_key(&agent->ledger.jobs, i)))
            ledger_close_job(&agent->ledger, map_key(&agent->ledger.jobs, i));
}

const char *agent_store_fault(const struct agent *agent)
{
    return agent->load_error ? agent->load_error : writer_failure(agent->statuses->writer);
}

bool agent_forgive(struct agent *agent, const char *job_name, size_t *count, struct error *error)
{
    if (agent_store_fault(agent))
        return FAIL(error, "%s", agent_store_fault(agent));
    if (!load_job(agent, job_name, error))
        return false;
    struct sched_job *job = sched_find_job(agent->sched, job_name);
    const struct map *statuses = ledger_job(&agent->ledger, job_name);
    for (uint32_t i = 0; i < statuses->count; i++) {
        const char *node = map_key(statuses, i);
        struct status *status = map_value(statuses, i);
        bool has_a_past = status->state != TASK_WAITING || status->last_delay;
        if (!has_a_past || sched_task(agent->sched, job, node).state == TASK_RUNNING)
            continue;
        if (status->bits & BIT_FAILED)
            status->bits = (status->bits & ~(int64_t)BIT_FAILED) | BIT_ERROR;
        status->state = TASK_WAITING;
        status->delay = status->last_delay = status->retry_at_ms = 0;
        sched_set_state(agent->sched, job, node, TASK_WAITING, 0);
        statuses_put(agent->statuses, job_name, node, status, true, NULL, NULL);
        agent->ledger.changes++;
        ++*count;
    }
    dispatch(agent);
    return true;
}

static size_t rerun_all(struct agent *agent, struct sched_job *job, struct strings *running)
{
    const char *name = sched_job_name(job);
    const struct task *task;
    TAILQ_FOREACH (task, &agent->tasks, link)
        if (task->run->job == job)
            strings_add(running, run_node(task->run));
    const struct map *statuses = ledger_job(&agent->ledger, name);
    for (uint32_t i = statuses->count; i-- > 0;)
        if (!strings_contain(running, map_key(statuses, i)))
            ledger_set(&agent->ledger, name, map_key(statuses, i), NULL);
    return sched_reset(agent->sched, job);
}

bool agent_rerun(struct agent *agent, const char *job_name, const char *node, size_t *count,
                 struct error *error)
{
    if (agent_store_fault(agent) || !agent->known)
        return FAIL(error, "%s",
                    agent->known ? agent_store_fault(agent) : "the nodes are not yet known");
    struct sched_job *job = sched_find_job(agent->sched, job_name);
    struct strings running = {0};
    if (node) {
        *count = sched_task(agent->sched, job, node).state != TASK_WAITING;
        sched_set_state(agent->sched, job, node, TASK_WAITING, 0);
        ledger_set(&agent->ledger, job_name, node, NULL);
    } else {
        *count = rerun_all(agent, job, &running);
    }
    statuses_remove(agent->statuses, job_name, node, &running);
    strings_free(&running);
    dispatch(agent);
    return true;
}

static void forget_status(void *context, const char *job_name, const char *node)
{
    struct agent *agent = context;
    struct sched_job *job = sched_find_job(agent->sched, job_name);
    /* The node is back if the clock was set meanwhile; the next tree will have it disabled. */
    if (job && tree_find_anywhere(agent->tree, node) == NO_NODE) {
        sched_set_state(agent->sched, job, node, TASK_WAITING, 0);
        ledger_set(&agent->ledger, job_name, node, NULL);
    }
}

static void add_live_times(const struct tree *tree, struct times *live)
{
    for (size_t i = 0; i < tree->moment_count; i++)
        if (tree->moments[i].time >= 0)
            times_add(live, tree->moments[i].time);
}

/* A time goes only if it had no node at two looks in a row, and was past at both. The looks are
 * spaced by the monotonic clock, so a wall clock that is wrong for less than that costs nothing.
 * Schedules may share a time, so it is not past while a splay may yet bring it a node. */
void agent_prune(void *context)
{
    struct agent *agent = context;
    timer_after(agent->pruning.timer, agent->config->daemon.prune_after_ms);
    if (!agent->known)
        return;
    int64_t now = clock_wall_ms() / 1000 - agent->config->longest_splay;
    int64_t before = agent->pruning.looked_at;
    add_live_times(agent->tree, &agent->pruning.live);
    if (before)
        retired_prune(agent->statuses, &agent->pruning.retired, before < now ? before : now,
                      &agent->pruning.live, forget_status, agent);
    times_free(&agent->pruning.live);
    add_live_times(agent->tree, &agent->pruning.live);
    agent->pruning.looked_at = now;
}
