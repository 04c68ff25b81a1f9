/* Every way in which a task's stored state changes, other than pruning. */
#include "agent/results/internal.h"

#include "agent/store/rows.h"
#include "common/base/clock.h"
#include "common/base/log.h"
#include "nodesrc/database.h"

static struct recurring *schedule_of(const struct results *results, const char *job)
{
    struct recurring *recurring = recurring_of(results, job);
    return recurring && recurring->is_scheduled && sched_find_job(results->parts.sched, job)
               ? recurring
               : NULL;
}

struct recording {
    struct results *results;
    struct run *run;
    struct status status;
    int64_t due_ms;
    statuses_done *done;
    void *context;
};

static void on_recorded(void *context, const char *failure)
{
    struct recording *recording = context;
    struct results *results = recording->results;
    struct run *run = recording->run;
    if (failure)
        log_error("job \"%s\" on \"%s\": the result could not be saved, so the task will run again",
                  sched_job_name(run->job), run_node(run));
    else
        ledger_set(&results->ledger, sched_job_name(run->job), run_node(run), &recording->status);
    recording->done(recording->context, failure);
    enum task_state state = failure ? TASK_WAITING : recording->status.state;
    state = state == TASK_WAITING ? TASK_RESTING : state;
    struct recurring *recurring = failure ? NULL : recurring_of(results, sched_job_name(run->job));
    struct strings path = {0};
    if (recurring && recurring->is_scheduled)
        state = scheduled_state(recurring, run, state);
    else if (recurring)
        strings_add_all(&path, &run->path);
    sched_finish(results->parts.sched, run, state, recording->due_ms);
    if (path.count)
        expiry_note_result(recurring, &path, &recording->status);
    strings_free(&path);
    status_free(&recording->status);
    free(recording);
}

void results_record(struct results *results, struct run *run, struct status status, int64_t due_ms,
                    statuses_done *done, void *context)
{
    struct recording *recording = xcalloc(1, sizeof *recording);
    *recording = (struct recording){results, run, status, due_ms, done, context};
    struct recurring *recurring = recurring_of(results, sched_job_name(run->job));
    if (recurring && recurring->is_scheduled)
        scheduled_note_result(recurring, run, &status);
    statuses_put(results->store, sched_job_name(run->job), run_node(run), &status, false,
                 on_recorded, recording);
}

struct import {
    struct results *results;
    char *job, *node;
    struct status status;
};

static void on_imported(void *context, const char *failure)
{
    struct import *import = context;
    if (!failure)
        loading_apply(import->results, import->job, import->node, &import->status);
    free(import->job);
    free(import->node);
    status_free(&import->status);
    free(import);
}

bool results_import(struct results *results, const char *job_name, const char *node,
                    const struct status *status)
{
    const struct sched_job *job = sched_find_job(results->parts.sched, job_name);
    if (job && sched_task(results->parts.sched, job, node).state == TASK_RUNNING)
        return false;
    struct recurring *scheduled = schedule_of(results, job_name);
    if (scheduled && !scheduled_note_import(scheduled, node, status))
        return true;
    struct import *import = xcalloc(1, sizeof *import);
    *import = (struct import){results, xstrdup(job_name), xstrdup(node), status_copy(status)};
    statuses_put(results->store, job_name, node, status, !scheduled, on_imported, import);
    return true;
}

static void add_running_nodes(const struct sched *sched, const struct sched_job *job,
                              struct strings *nodes)
{
    for (const struct run *run = sched_first_run(sched); run; run = run_next(run))
        if (run->job == job)
            strings_add(nodes, run_node(run));
}

bool results_forgive(struct results *results, const char *job_name, size_t *count,
                     struct error *error)
{
    if (results_fault(results))
        return FAIL(error, "%s", results_fault(results));
    if (!loading_read_job(results, job_name, error))
        return false;
    /* Between periods nothing could run, and a missed task must stay missed. */
    if (schedule_of(results, job_name) && !periods_open(results, job_name))
        return true;
    struct sched *sched = results->parts.sched;
    struct sched_job *job = sched_find_job(sched, job_name);
    const struct map *statuses = ledger_job(&results->ledger, job_name);
    size_t before = *count;
    for (uint32_t i = 0; i < statuses->count; i++) {
        const char *node = map_key(statuses, i);
        struct status *status = map_value(statuses, i);
        bool has_a_past = status->state != TASK_WAITING || status->last_delay;
        if (!has_a_past || sched_task(sched, job, node).state == TASK_RUNNING)
            continue;
        if (status->bits & BIT_FAILED)
            status->bits = (status->bits & ~(int64_t)BIT_FAILED) | BIT_ERROR;
        status->state = TASK_WAITING;
        status->delay = status->last_delay = status->retry_at_ms = status->errors_in_a_row = 0;
        sched_set_state(sched, job, node, TASK_WAITING, 0);
        results->ledger.changes++;
        ++*count;
    }
    /* The same change, in one statement: a copy of each status could be a million copies. */
    struct strings running = {0};
    add_running_nodes(sched, job, &running);
    if (*count > before)
        statuses_forgive(results->store, job_name, &running);
    strings_free(&running);
    callback_run(results->parts.wake);
    return true;
}

size_t changes_start_afresh(struct results *results, struct sched_job *job)
{
    const char *name = sched_job_name(job);
    const struct map *statuses = ledger_job(&results->ledger, name);
    for (uint32_t i = statuses->count; i-- > 0;)
        if (!sched_counts(job)->states[TASK_RUNNING] ||
            sched_task(results->parts.sched, job, map_key(statuses, i)).state != TASK_RUNNING)
            ledger_set(&results->ledger, name, map_key(statuses, i), NULL);
    return sched_reset(results->parts.sched, job);
}

int64_t results_restart(const struct results *results, const char *job, const char *node)
{
    if (!results->restarts.count)
        return 0;
    char *name = xformat(FACT_RESTART "%s/%s", job, node);
    const int64_t *time = map_get(&results->restarts, name);
    free(name);
    return time ? *time : 0;
}

void results_hear_of_restart(struct results *results, int64_t time)
{
    if (time > results->latest_restart && time < INT64_MAX / 2)
        results->latest_restart = time;
}

/* It must rise, whatever this host's clock or another's does. */
static int64_t next_restart(struct results *results)
{
    results_hear_of_restart(results, clock_wall_ms() / 1000 - 1);
    for (uint32_t i = 0; i < results->restarts.count; i++)
        results_hear_of_restart(results, *(const int64_t *)map_value(&results->restarts, i));
    return results->latest_restart + 1;
}

static void note_restart(struct results *results, const char *job, const char *node, int64_t time)
{
    char *name = xformat(FACT_RESTART "%s/%s", job, node);
    *(int64_t *)map_slot(&results->restarts, name, sizeof time) = time;
    fact_save(results->store, name, time);
    free(name);
}

static bool has_table(const struct job *job, const char *node)
{
    bool matches = !job->tables.count;
    for (size_t i = 0; !matches && i < job->tables.count; i++)
        matches = database_table_matches(job->tables.items[i], node);
    return matches;
}

/* Node by node, because it must reach neither a task that is running, nor a table that is made
 * later and worked on by another host. It does reach those that a filter leaves out for now. */
static void note_restart_of_job(struct results *results, const struct job *job)
{
    const struct tree *tree = catalog_tree(results->parts.catalog);
    const struct sched_job *tasks = sched_find_job(results->parts.sched, job->spec.name);
    unsigned level = job->spec.level;
    int64_t time = next_restart(results);
    for (uint32_t node = tree->level_start[level]; node < tree->level_start[level + 1]; node++)
        if (sched_task_at(results->parts.sched, tasks, node).state != TASK_RUNNING &&
            has_table(job, tree_name(tree, node)))
            note_restart(results, job->spec.name, tree_name(tree, node), time);
}

bool results_retract(struct results *results, const char *job, const char *node)
{
    if (sched_task(results->parts.sched, sched_find_job(results->parts.sched, job), node).state !=
        TASK_DONE)
        return false;
    if (schedule_of(results, job))
        scheduled_note_rerun(schedule_of(results, job), node);
    sched_set_state(results->parts.sched, sched_find_job(results->parts.sched, job), node,
                    TASK_WAITING, 0);
    ledger_set(&results->ledger, job, node, NULL);
    statuses_remove(results->store, job, node, &(struct strings){0});
    callback_run(results->parts.wake);
    return true;
}

bool results_rerun(struct results *results, const char *job_name, const char *node, size_t *count,
                   struct error *error)
{
    if (!catalog_knows_nodes(results->parts.catalog))
        return FAIL(error, "the nodes are not yet known");
    if (results_fault(results))
        return FAIL(error, "%s", results_fault(results));
    const struct job *config = config_find_job(catalog_config(results->parts.catalog), job_name);
    if (job_is_out_of_role(config))
        return FAIL(error, "the job runs on the %s, so rerun it there", role_names[config->run_on]);
    struct sched *sched = results->parts.sched;
    struct sched_job *job = sched_find_job(sched, job_name);
    struct strings running = {0};
    if (config->sql.count && config->errors.count)
        return FAIL(error, "the job is invalid: %s", config->errors.items[0]);
    if (config->sql.count && !node && sched_counts(job)->unlisted)
        return FAIL(error, "some of the job's tables or databases cannot be listed, so a rerun "
                           "would miss them; see `bistroctl why`");
    if (schedule_of(results, job_name))
        scheduled_note_rerun(schedule_of(results, job_name), node);
    if (config->sql.count && node)
        note_restart(results, job_name, node, next_restart(results));
    else if (config->sql.count)
        note_restart_of_job(results, config);
    if (node) {
        *count = sched_task(sched, job, node).state != TASK_WAITING;
        sched_set_state(sched, job, node, TASK_WAITING, 0);
        ledger_set(&results->ledger, job_name, node, NULL);
    } else {
        add_running_nodes(sched, job, &running);
        *count = changes_start_afresh(results, job);
    }
    statuses_remove(results->store, job_name, node, &running);
    strings_free(&running);
    callback_run(results->parts.wake);
    return true;
}

void results_sync(struct results *results, statuses_done *done, void *context)
{
    statuses_sync(results->store, done, context);
}
