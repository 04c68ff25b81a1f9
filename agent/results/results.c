/* Opens and closes the results, and answers questions about them. */
#include "agent/results/internal.h"

#include "agent/store/retired.h"
#include "common/base/clock.h"

struct results *results_open(struct results_parts parts, bool upgraded, struct error *error)
{
    const struct daemon_settings *settings = &catalog_config(parts.catalog)->daemon;
    struct statuses_options options = {.data_dir = settings->data_dir,
                                       .bistro_table = settings->status_table,
                                       .scratch = settings->clean_statuses,
                                       .resume_scratch = upgraded,
                                       .on_batch = parts.wake.function,
                                       .context = parts.wake.context};
    struct results *results = xcalloc(1, sizeof *results);
    *results = (struct results){.parts = parts,
                                .store = statuses_open(parts.base, &options, error),
                                .load_timer = timer_new(parts.base, loading_read_jobs, results),
                                .pruning.timer = timer_new(parts.base, pruning_look, results)};
    if (results->store && retired_load(results->store, &results->pruning.retired, error))
        return results;
    results_free(results);
    return NULL;
}

void results_close(struct results *results)
{
    if (!results)
        return;
    statuses_close(results->store);
    results->store = NULL;
}

void results_free(struct results *results)
{
    if (!results)
        return;
    results_close(results);
    timer_free(results->load_timer);
    timer_free(results->pruning.timer);
    ledger_free(&results->ledger);
    times_free(&results->pruning.retired);
    times_free(&results->pruning.live);
    free(results->load_error);
    free(results);
}

void results_forget_jobs(struct results *results)
{
    struct ledger *ledger = &results->ledger;
    for (uint32_t i = ledger->jobs.count; i-- > 0;)
        if (!sched_find_job(results->parts.sched, map_key(&ledger->jobs, i)))
            ledger_close_job(ledger, map_key(&ledger->jobs, i));
}

void results_configure(struct results *results)
{
    results_forget_jobs(results);
    timer_within(results->pruning.timer,
                 catalog_config(results->parts.catalog)->daemon.prune_after_ms);
    loading_read_jobs(results);
}

const struct status *results_get(const struct results *results, const char *job, const char *node)
{
    return ledger_get(&results->ledger, job, node);
}

const struct map *results_of_job(const struct results *results, const char *job)
{
    return ledger_job(&results->ledger, job);
}

const struct map *results_done_progress(const struct results *results, const char *job)
{
    return ledger_done_progress(&results->ledger, job);
}

uint64_t results_changes(const struct results *results)
{
    return results->ledger.changes;
}

const struct times *results_retired(const struct results *results)
{
    return &results->pruning.retired;
}

struct statuses *results_store(const struct results *results)
{
    return results->store;
}

const char *results_read_fault(const struct results *results)
{
    return results->load_error;
}

const char *results_write_fault(const struct results *results)
{
    return results->store ? writer_failure(results->store->writer) : NULL;
}

const char *results_fault(const struct results *results)
{
    return results->load_error ? results->load_error : results_write_fault(results);
}

int64_t results_unsaved_since_ms(const struct results *results)
{
    return results->store ? writer_oldest_ms(results->store->writer) : CLOCK_NEVER;
}
