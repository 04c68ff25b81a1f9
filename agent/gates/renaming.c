/* Keeps a host that has been renamed from doing its finished work again.
 *
 * The agent cannot tell a renamed host from a copy of its disk on a new one, where the work may
 * be wanted. So each job that would start again pauses itself, and an operator decides. */
#include "agent/gates/internal.h"

#include "agent/store/host_names.h"
#include "agent/store/rows.h"
#include "common/base/clock.h"

#include <inttypes.h>

/* The since_ms of the pauses that the latest rename began, which tells them from others. */
#define FACT_RENAMED_AT "renamed_at_ms"

static bool is_in_tree(const void *tree, const char *node)
{
    return tree_find_anywhere(tree, node) != NO_NODE;
}

/* Returns why the job would do work again, or NULL. */
static char *find_repeats(const struct gates *gates, const struct job *job,
                          const struct strings *names)
{
    const char *name = job->config->daemon.name;
    for (size_t i = names->count; i-- > 0;) {
        const char *old = names->items[i];
        int64_t count =
            host_names_count_stranded(results_store(gates->parts.results)->reader, job->spec.name,
                                      old, name, is_in_tree, catalog_tree(gates->parts.catalog));
        if (count)
            return xformat("this host was \"%s\" and is now \"%s\", so %" PRId64
                           " finished task%s would "
                           "run again on renamed nodes; to keep that work, set agent.name to "
                           "\"%s\" and restart",
                           old, name, count, count == 1 ? "" : "s", old);
    }
    return NULL;
}

static void pause_repeating_jobs(struct gates *gates, const struct strings *names)
{
    const struct config *config = catalog_config(gates->parts.catalog);
    struct statuses *store = results_store(gates->parts.results);
    int64_t earlier = fact_read(store->reader, FACT_RENAMED_AT);
    int64_t now = clock_wall_ms();
    for (size_t i = 0; i < config->jobs.count; i++) {
        const struct job *job = config->jobs.items[i];
        const struct pause *pause = pauses_find(&gates->pauses, PAUSE_BREAKER, job->spec.name);
        if (pause && pause->since_ms == earlier)
            pausing_lift(gates, PAUSE_BREAKER, job->spec.name);
        /* A job that recurs repeats one period at most. A pause would cost it all the later ones.
         */
        bool recurs = job->schedule.kind || job->time_level;
        char *reason =
            recurs || gates_has_tripped(gates, job) ? NULL : find_repeats(gates, job, names);
        if (reason) {
            pausing_trip(gates, job, reason, now);
            log_warning("job \"%s\" has paused itself until `bistroctl resume`: %s", job->spec.name,
                        reason);
            gates->parts.paused_itself(gates->parts.context, job->spec.name, reason);
        }
        free(reason);
    }
    fact_save(store, FACT_RENAMED_AT, now);
}

void renaming_review(struct gates *gates)
{
    if (gates->has_checked_name || !catalog_knows_nodes(gates->parts.catalog))
        return;
    struct statuses *store = results_store(gates->parts.results);
    const char *name = catalog_config(gates->parts.catalog)->daemon.name;
    struct strings names = {0};
    struct error error;
    host_names_read(store->reader, &names);
    const char *last = names.count ? names.items[names.count - 1] : "";
    bool is_new = strcmp(last, name) != 0;
    if (is_new && *last) {
        log_warning(
            "this host was \"%s\" when its data directory was last used, and is now \"%s\"; "
            "nodes that are named after it are new nodes",
            last, name);
        pause_repeating_jobs(gates, &names);
    }
    gates->has_checked_name = sql_check(store->reader, &error);
    if (!gates->has_checked_name)
        log_error("cannot tell whether this host has been renamed: %s", error.text);
    else if (is_new)
        host_names_save(store, name);
    strings_free(&names);
}
