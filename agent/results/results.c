/* Opens and closes the results, and answers questions about them. */
#include "agent/results/internal.h"

#include "agent/store/census.h"
#include "agent/store/retired.h"
#include "agent/store/rows.h"
#include "common/base/clock.h"

static bool read_past(struct results *results, struct error *error)
{
    struct sql *reader = results->store->reader;
    results->past.accounted_until = fact_read(reader, FACT_TIMES_ACCOUNTED_UNTIL);
    results->past.plan_hash = (uint64_t)fact_read(reader, FACT_TIMES_PLAN);
    facts_read(reader, FACT_RESTART, &results->restarts);
    census_read(reader, &results->census);
    for (uint32_t i = 0; i < results->census.count; i++)
        if (((const struct head_count *)map_value(&results->census, i))->lost)
            map_put(&results->losses, map_key(&results->census, i), map_value(&results->census, i));
    return retired_load(results->store, &results->past.retired, error);
}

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
    if (results->store && read_past(results, error))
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
    map_free(&results->recurring, recurring_free);
    map_free(&results->restarts, free);
    map_free(&results->losses, NULL);
    map_free(&results->census, head_count_free);
    times_free(&results->past.retired);
    times_free(&results->pruning.live);
    free(results->load_error);
    free(results);
}

/* Forgets the jobs that the scheduler has forgotten. */
static void forget_jobs(struct results *results)
{
    struct ledger *ledger = &results->ledger;
    for (uint32_t i = ledger->jobs.count; i-- > 0;) {
        const char *job = map_key(&ledger->jobs, i);
        if (!sched_find_job(results->parts.sched, job)) {
            recurring_free(map_remove(&results->recurring, job));
            ledger_close_job(ledger, job);
        }
    }
}

void results_prepare(struct results *results, const struct adoption *adoption)
{
    forget_jobs(results);
    if (adoption->census)
        vanishing_review(results, adoption);
}

void results_configure(struct results *results, const struct adoption *adoption)
{
    forget_jobs(results);
    timer_within(results->pruning.timer,
                 catalog_config(results->parts.catalog)->daemon.prune_after_ms);
    loading_read_jobs(results);
    if (adoption->old_tree && !results->load_error)
        expiry_account(results);
    for (uint32_t i = 0; i < results->recurring.count; i++)
        ((struct recurring *)map_value(&results->recurring, i))->is_new = false;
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

const struct past *results_past(const struct results *results)
{
    return &results->past;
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
