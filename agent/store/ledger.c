#include "agent/store/ledger.h"

struct ledger_job {
    struct map statuses; /* first, since callers know a job by this */
    struct map done_progress;
};

static void free_status(void *status)
{
    if (status)
        status_free(status);
    free(status);
}

static void free_job(void *context)
{
    struct ledger_job *job = context;
    if (job) {
        map_free(&job->statuses, free_status);
        map_free(&job->done_progress, free);
    }
    free(job);
}

struct map *ledger_job(const struct ledger *ledger, const char *job)
{
    return map_get(&ledger->jobs, job);
}

struct map *ledger_done_progress(const struct ledger *ledger, const char *job)
{
    struct ledger_job *found = map_get(&ledger->jobs, job);
    return found ? &found->done_progress : NULL;
}

void ledger_open_job(struct ledger *ledger, const char *job)
{
    map_put(&ledger->jobs, job, xcalloc(1, sizeof(struct ledger_job)));
}

void ledger_close_job(struct ledger *ledger, const char *job)
{
    free_job(map_remove(&ledger->jobs, job));
}

const struct status *ledger_get(const struct ledger *ledger, const char *job, const char *node)
{
    const struct map *statuses = ledger_job(ledger, job);
    return statuses ? map_get(statuses, node) : NULL;
}

void ledger_set(struct ledger *ledger, const char *job, const char *node,
                const struct status *status)
{
    struct map *statuses = ledger_job(ledger, job);
    if (!statuses)
        return;
    struct map *done_progress = ledger_done_progress(ledger, job);
    free(map_remove(done_progress, node));
    if (status && status->state == TASK_DONE && status->progress)
        map_put(done_progress, node, progress_copy(status->progress));
    struct status *old = map_get(statuses, node);
    if (status && status->state != TASK_DONE) {
        struct status *copy = xcalloc(1, sizeof *copy);
        *copy = status_copy(status);
        map_put(statuses, node, copy);
    } else if (old) {
        map_remove(statuses, node);
    }
    ledger->changes += old || (status && status->state != TASK_DONE);
    free_status(old);
}

void ledger_free(struct ledger *ledger)
{
    map_free(&ledger->jobs, free_job);
}
