/* Notices when nodes vanish with their work undone, as when a mount turns empty.
 *
 * Tables are dropped every day, so only a sudden loss counts: a listing that loses its last child,
 * or at least two that are at least half of them. */
#include "agent/results/internal.h"

#include "agent/store/census.h"
#include "common/base/log.h"

#include <inttypes.h>

static bool is_sudden(int64_t before, int64_t now)
{
    return now < before && (!now || (before - now >= 2 && 2 * now <= before));
}

static bool affects(const struct results *results, const char *listing, const struct job *job)
{
    const struct head_count *count = map_get(&results->losses, listing);
    return !job->accepts_vanished && !strings_contain(&count->spared_jobs, job->spec.name) &&
           job_has_tasks_below(job, catalog_tree(results->parts.catalog),
                               census_key_parent(listing));
}

/* A job that recurs is never finished with a node. */
static bool loses_work_below(const struct results *results, const struct tree *old, uint32_t parent,
                             const char *job)
{
    const struct sched_job *tasks = sched_find_job(results->parts.sched, job);
    const struct recurring *recurring = recurring_of(results, job);
    for (uint32_t first = parent, end = parent + 1; tasks && first < end;) {
        first = old->nodes[first].first_child;
        end = old->nodes[end].first_child;
        for (uint32_t node = first; node < end; node++) {
            struct task_view task = sched_task_at(results->parts.sched, tasks, node);
            const struct track *track =
                recurring ? map_get(&recurring->timeline.tracks, tree_name(old, node)) : NULL;
            if (((task.in_job && task.state != TASK_DONE) || (track && track->present)) &&
                tree_find_anywhere(catalog_tree(results->parts.catalog), tree_name(old, node)) ==
                    NO_NODE)
                return true;
        }
    }
    return false;
}

/* If the last tree did not have the children, as after a restart, no job can be spared. */
static void spare_jobs(const struct results *results, const struct tree *old, const char *parent,
                       struct head_count *count)
{
    const struct config *config = catalog_config(results->parts.catalog);
    uint32_t first = tree_find_anywhere(old, parent);
    if (first == NO_NODE || old->nodes[first].first_child == tree_children_end(old, first))
        return;
    for (size_t i = 0; i < config->jobs.count; i++) {
        const char *job = config->jobs.items[i]->spec.name;
        uint32_t node = first;
        while (node != NO_NODE && !loses_work_below(results, old, node, job))
            node = old->nodes[node].next_namesake;
        if (node == NO_NODE)
            strings_add(&count->spared_jobs, job);
    }
}

static void settle(struct results *results, const char *listing, struct head_count *count,
                   int64_t children)
{
    strings_free(&count->spared_jobs);
    *count = (struct head_count){.children = children};
    census_save(results->store, listing, count);
    map_remove(&results->losses, listing);
}

static bool affects_any_job(const struct results *results, const char *listing)
{
    const struct config *config = catalog_config(results->parts.catalog);
    for (size_t i = 0; i < config->jobs.count; i++)
        if (affects(results, listing, config->jobs.items[i]))
            return true;
    return false;
}

static void follow_listing(struct results *results, const struct tree *old, const char *listing,
                           int64_t children)
{
    struct head_count *count = map_slot(&results->census, listing, sizeof *count);
    const char *parent = census_key_parent(listing);
    if (children == count->children - count->lost)
        return;
    if (!is_sudden(count->children, children)) {
        if (count->lost)
            log_info("the nodes under \"%s\" are back", parent);
        settle(results, listing, count, children);
        return;
    }
    bool is_new = !count->lost;
    if (is_new)
        spare_jobs(results, old, parent, count);
    count->lost = count->children - children;
    map_put(&results->losses, listing, count);
    if (is_new && !affects_any_job(results, listing)) {
        settle(results, listing, count, children);
        return;
    }
    census_save(results->store, listing, count);
    log_warning("%" PRId64 " of the %" PRId64 " nodes under \"%s\" have vanished with work undone; "
                "if they are gone for good, run `bistroctl accept`",
                count->lost, count->children, parent);
}

/* A listing that is not known yet keeps its count, and so do all while some loss may be undone. */
static void forget_unused(struct results *results, const struct map *census)
{
    const struct tree *tree = catalog_tree(results->parts.catalog);
    bool is_whole = true;
    for (uint32_t node = 0; is_whole && results->census.count > census->count && node < tree->count;
         node++)
        is_whole = !tree->nodes[node].unlisted;
    for (uint32_t i = results->census.count; is_whole && i-- > 0;) {
        char *listing = xstrdup(map_key(&results->census, i));
        if (!map_has(census, listing) &&
            (!results->losses.count || map_has(&results->losses, listing))) {
            census_save(results->store, listing, NULL);
            map_remove(&results->losses, listing);
            head_count_free(map_remove(&results->census, listing));
        }
        free(listing);
    }
}

void vanishing_review(struct results *results, const struct adoption *adoption)
{
    const struct map *census = adoption->census;
    for (uint32_t i = 0; i < census->count; i++)
        follow_listing(results, adoption->old_tree, map_key(census, i),
                       *(const int64_t *)map_value(census, i));
    if (results->census.count > census->count)
        forget_unused(results, census);
}

int64_t results_vanished(const struct results *results, const struct job *job, const char **parent)
{
    int64_t lost = 0;
    for (uint32_t i = 0; i < results->losses.count; i++) {
        if (affects(results, map_key(&results->losses, i), job)) {
            lost += ((const struct head_count *)map_value(&results->losses, i))->lost;
            *parent = census_key_parent(map_key(&results->losses, i));
        }
    }
    return lost;
}

int64_t results_accept(struct results *results, const struct job *job)
{
    int64_t accepted = 0;
    for (uint32_t i = results->losses.count; i-- > 0;) {
        char *listing = xstrdup(map_key(&results->losses, i));
        struct head_count *count = map_value(&results->losses, i);
        if (!job || affects(results, listing, job)) {
            accepted += count->lost;
            if (job)
                strings_add(&count->spared_jobs, job->spec.name);
            if (job && affects_any_job(results, listing))
                census_save(results->store, listing, count);
            else
                settle(results, listing, count, count->children - count->lost);
        }
        free(listing);
    }
    callback_run(results->parts.wake);
    return accepted;
}
