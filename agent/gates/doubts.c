/* Says why a job whose tasks are all done may not be finished: some change that could add tasks is
 * refused, unseen or still on its way. The jobs that run after it wait meanwhile. */
#include "agent/gates/internal.h"

#include "common/base/clock.h"

#include <inttypes.h>

enum { SHORTEST_GAP_MS = 10, LONGEST_GAP_MS = 500 };

static void add_vanished(const struct gates *gates, const struct job *job, struct holds *doubts)
{
    const char *parent = NULL;
    int64_t count = results_vanished(gates->parts.results, job, &parent);
    if (count)
        holds_add(doubts, HOLD_VANISHED,
                  "%" PRId64 " node%s went with work undone, under \"%s\"; bring them back, or run "
                  "`bistroctl accept` if they are gone for good",
                  count, count == 1 ? "" : "s", parent);
}

void gates_doubts(const struct gates *gates, const struct job *job, struct holds *doubts)
{
    const struct catalog *catalog = gates->parts.catalog;
    add_vanished(gates, job, doubts);
    if (!sched_is_all_done(sched_find_job(gates->parts.sched, job->spec.name)))
        return;
    const char *failure = catalog_listing_failure(catalog, job);
    if (catalog_refusal(catalog))
        holds_add(doubts, HOLD_CONFIG, "the config on disk is refused, and may have more work");
    else if (catalog_lacks_central_config(catalog))
        holds_add(doubts, HOLD_CONFIG, "a config command is failing, and may have more work");
    if (failure)
        holds_add(doubts, HOLD_NODES, "new nodes cannot be seen: %.300s", failure);
    server_add_doubts(gates, job, doubts);
    audit_add_doubts(gates, job, doubts);
    if (catalog_sees_an_edit(catalog) || catalog_newest(catalog) != catalog_config(catalog))
        holds_add(doubts, HOLD_PENDING, "an edit of the config is about to take effect");
    else if (map_has(&gates->checks.finishing, job->spec.name))
        holds_add(doubts, HOLD_PENDING, "looking once more for new nodes and config");
}

static int64_t earlier(int64_t a_ms, int64_t b_ms)
{
    return a_ms < b_ms ? a_ms : b_ms;
}

int64_t gates_job_as_of_ms(const struct gates *gates, const struct job *job)
{
    return earlier(catalog_as_of_ms(gates->parts.catalog, job), audit_as_of_ms(gates, job));
}

int64_t gates_as_of_ms(const struct gates *gates)
{
    const struct config *config = catalog_config(gates->parts.catalog);
    int64_t as_of_ms = catalog_as_of_ms(gates->parts.catalog, NULL);
    for (size_t i = 0; i < config->jobs.count; i++)
        as_of_ms = earlier(as_of_ms, audit_as_of_ms(gates, config->jobs.items[i]));
    return as_of_ms > gates->checks.as_of_ms ? as_of_ms : gates->checks.as_of_ms;
}

bool gates_are_refreshing(const struct gates *gates)
{
    return gates->checks.as_of_ms < gates->checks.asked_ms;
}

void gates_refresh(struct gates *gates)
{
    gates->checks.asked_ms = clock_now_ms();
    gates->checks.look_at_ms = 0;
    catalog_refresh(gates->parts.catalog);
    callback_run(gates->parts.wake);
}

static bool is_awaited(const struct config *config, const struct job *job)
{
    for (size_t i = 0; i < config->jobs.count; i++)
        if (strings_contain(&config->jobs.items[i]->spec.after_all, job->spec.name))
            return true;
    return false;
}

/* A job that recurs would have the nodes listed in every period, to no purpose. */
void doubts_note_done(struct gates *gates, const struct job *job)
{
    if ((job->schedule.kind || job->time_level) && !is_awaited(job->config, job))
        return;
    if (gates->checks.look_at_ms > clock_now_ms() + SHORTEST_GAP_MS)
        gates->checks.look_at_ms = clock_now_ms() + SHORTEST_GAP_MS;
    *(int64_t *)map_slot(&gates->checks.finishing, job->spec.name, sizeof(int64_t)) =
        clock_now_ms();
}

/* A job is finished only by a look at the config and nodes that began after its last task ended.
 * Returns when to see again how that is getting on, or CLOCK_NEVER. */
static int64_t check_finishing_jobs(struct gates *gates, int64_t now_ms)
{
    const struct catalog *catalog = gates->parts.catalog;
    struct map *finishing = &gates->checks.finishing;
    bool waits =
        gates_are_refreshing(gates) && !catalog_refusal(catalog) && !catalog_cannot_list(catalog);
    for (uint32_t i = finishing->count; i-- > 0;) {
        const struct job *job = config_find_job(catalog_config(catalog), map_key(finishing, i));
        int64_t ended_ms = *(int64_t *)map_value(finishing, i);
        if (!sched_is_all_done(sched_find_job(gates->parts.sched, job->spec.name)))
            continue;
        waits = true;
        if (ended_ms >= gates->checks.asked_ms && ended_ms < now_ms)
            gates_refresh(gates);
        if (now_ms >= gates->checks.look_at_ms && ended_ms < gates_job_as_of_ms(gates, job))
            free(map_remove(finishing, job->spec.name));
    }
    if (waits && now_ms >= gates->checks.look_at_ms) {
        int64_t gap_ms = SHORTEST_GAP_MS + (now_ms - gates->checks.asked_ms) / 10;
        gates->checks.as_of_ms = gates_as_of_ms(gates);
        gates->checks.look_at_ms = now_ms + (gap_ms < LONGEST_GAP_MS ? gap_ms : LONGEST_GAP_MS);
    }
    return waits ? gates->checks.look_at_ms : CLOCK_NEVER;
}

static enum doubt weigh(const struct gates *gates, const struct job *job)
{
    struct holds doubts = {0};
    gates_doubts(gates, job, &doubts);
    enum doubt doubt =
        periods_missed_count(gates->parts.results, job->spec.name) ? DOUBT_LASTING : DOUBT_NONE;
    for (size_t i = 0; i < doubts.list.count && doubt != DOUBT_LASTING; i++)
        doubt = doubts.list.items[i].kind == HOLD_VANISHED ? DOUBT_LASTING : DOUBT_PASSING;
    holds_free(&doubts);
    return doubt;
}

int64_t doubts_review(struct gates *gates, int64_t now_ms)
{
    const struct config *config = catalog_config(gates->parts.catalog);
    int64_t next_ms =
        gates->phase == PHASE_RUNNING ? check_finishing_jobs(gates, now_ms) : CLOCK_NEVER;
    for (size_t i = 0; i < config->jobs.count; i++) {
        const struct strings *awaited = &config->jobs.items[i]->spec.after_all;
        for (size_t j = 0; j < awaited->count; j++) {
            const struct job *job = config_find_job(config, awaited->items[j]);
            if (job)
                sched_doubt(sched_find_job(gates->parts.sched, job->spec.name), weigh(gates, job));
        }
    }
    return next_ms;
}
