/* Gives the scheduler and the ledger the stored statuses of each job that is new to them. */
#include "agent/results/internal.h"

#include "common/base/clock.h"
#include "common/base/log.h"

/* What is left of working_wait after an incomplete run, whose time is known only to the second. */
static int64_t rest_left_ms(const struct results *results, const struct status *status)
{
    int64_t whole_ms = catalog_config(results->parts.catalog)->working_wait_ms;
    int64_t passed_sec = clock_wall_ms() / 1000 - status->time - 1;
    if (status->state != TASK_WAITING || !(status->bits & BIT_INCOMPLETE) ||
        passed_sec > whole_ms / 1000)
        return 0;
    return passed_sec < 0 ? whole_ms : whole_ms - passed_sec * 1000;
}

void loading_apply(struct results *results, const char *job_name, const char *node,
                   const struct status *status)
{
    struct sched *sched = results->parts.sched;
    struct sched_job *job = sched_find_job(sched, job_name);
    struct recurring *recurring = recurring_of(results, job_name);
    if (!job || sched_task(sched, job, node).state == TASK_DONE ||
        (recurring && recurring->is_scheduled && !scheduled_takes_status(recurring, node, status)))
        return;
    int64_t rest_ms = rest_left_ms(results, status);
    int64_t wait_ms =
        status->state == TASK_BACKOFF ? status_wait_ms(status, clock_wall_ms()) : rest_ms;
    sched_set_state(sched, job, node, rest_ms ? TASK_RESTING : status->state,
                    clock_now_ms() + wait_ms);
    ledger_set(&results->ledger, job_name, node, status);
}

struct loading {
    struct results *results;
    const struct tree *tree;
    struct sched_job *job;
    struct buf done_node; /* read, but not yet given to the scheduler */
};

static void restore_done_node(struct loading *loading)
{
    if (loading->done_node.length)
        sched_restore_done(loading->results->parts.sched, loading->job, loading->done_node.data);
    buf_truncate(&loading->done_node, 0);
}

/* Prefetches this row's task while it applies the row before. */
static void load_done(void *context, const char *node)
{
    struct loading *loading = context;
    map_prefetch(&loading->tree->names, node);
    restore_done_node(loading);
    buf_add_text(&loading->done_node, node);
}

static void load_other(void *context, const char *job, const char *node,
                       const struct status *status)
{
    loading_apply(((const struct loading *)context)->results, job, node, status);
}

bool loading_read_job(struct results *results, const char *job, struct error *error)
{
    if (ledger_job(&results->ledger, job))
        return true;
    ledger_open_job(&results->ledger, job);
    struct loading loading = {.results = results,
                              .tree = catalog_tree(results->parts.catalog),
                              .job = sched_find_job(results->parts.sched, job)};
    const struct job *settings = config_find_job(catalog_config(results->parts.catalog), job);
    if (settings && settings->schedule.kind && recurring_load(results, settings))
        statuses_visit(results->store->reader, job, load_other, &loading);
    else
        statuses_skim(results->store->reader, job, load_done, load_other, &loading);
    restore_done_node(&loading);
    buf_free(&loading.done_node);
    sched_end_restoring(results->parts.sched, loading.job);
    if (sql_check(results->store->reader, error))
        return true;
    recurring_free(map_remove(&results->recurring, job));
    ledger_close_job(&results->ledger, job);
    return false;
}

/* A job's statuses mean something else once it has gained or lost a schedule. */
static bool follow_job(struct results *results, const struct job *job, struct error *error)
{
    const char *name = job->spec.name;
    struct recurring *recurring = recurring_of(results, name);
    bool is_scheduled = job->schedule.kind != SCHEDULE_NONE;
    if (ledger_job(&results->ledger, name) &&
        is_scheduled != (recurring && recurring->is_scheduled)) {
        sched_reset(results->parts.sched, sched_find_job(results->parts.sched, name));
        ledger_close_job(&results->ledger, name);
        recurring_free(map_remove(&results->recurring, name));
    }
    if (!loading_read_job(results, name, error))
        return false;
    recurring = is_scheduled || job->time_level ? recurring_load(results, job) : NULL;
    bool ok = sql_check(results->store->reader, error);
    if (!ok || !recurring)
        recurring_free(map_remove(&results->recurring, name));
    else if (is_scheduled)
        scheduled_configure(recurring);
    else
        expiry_configure(recurring);
    return ok;
}

void loading_read_jobs(void *context)
{
    struct results *results = context;
    const struct config *config = catalog_config(results->parts.catalog);
    struct error error;
    bool ok = true;
    /* Until the nodes are known, every status would be kept by name, which takes far more memory.
     */
    for (size_t i = 0; catalog_knows_nodes(results->parts.catalog) && i < config->jobs.count; i++)
        ok = ok && follow_job(results, config->jobs.items[i], &error);
    /* A task from before an upgrade needs its last status, even if its job is gone. */
    for (const struct run *run = sched_first_run(results->parts.sched); run; run = run_next(run))
        ok = ok && loading_read_job(results, sched_job_name(run->job), &error);
    log_standing_error(&results->load_error, ok ? NULL : error.text);
    timer_at(results->load_timer, ok ? CLOCK_NEVER : clock_now_ms() + 1000);
    callback_run(results->parts.wake);
}
