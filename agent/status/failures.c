/* Groups each job's failures by message. */
#include "agent/status/internal.h"

#include "common/base/clock.h"
#include "common/base/mask.h"

enum {
    /* Messages that all differ would otherwise take as much memory again as the ledger. */
    MOST_GROUPS = 1000,
    /* Grouping reads every status that is not done, and may take this share of the time. */
    REST_PER_MS = 50,
};

static void add_failure(struct report_job *grouped, struct map *groups, const struct tree *tree,
                        uint32_t node, const char *message)
{
    const char *path[MAX_LEVELS + 1];
    size_t depth = 0;
    for (uint32_t at = node; at != NO_NODE; at = tree->nodes[at].parent)
        path[depth++] = tree_name(tree, at);
    struct buf masked = {0};
    mask_message(&masked, message, path, depth);
    uint32_t index = groups->count < MOST_GROUPS ? map_add(groups, buf_text(&masked))
                                                 : map_find(groups, buf_text(&masked));
    if (index == grouped->failures.count)
        ARRAY_PUSH(grouped->failures, (struct report_failure){.message = buf_take(&masked)});
    buf_free(&masked);
    if (index == MAP_NONE)
        return;
    struct report_failure *group = &grouped->failures.items[index];
    if (group->count++ < REPORT_MAX_SAMPLES)
        ARRAY_PUSH(group->samples,
                   (struct report_sample){xstrdup(tree_name(tree, node)), xstrdup(message)});
}

static int commonest_first(const void *left, const void *right)
{
    const struct report_failure *first = left;
    const struct report_failure *second = right;
    return first->count != second->count ? (first->count > second->count ? -1 : 1)
                                         : strcmp(first->message, second->message);
}

/* The last place goes to whatever does not fit, so that the counts still add up. */
static void keep_commonest(struct report_job *grouped, int64_t total)
{
    ARRAY_SORT(grouped->failures, commonest_first);
    if (grouped->failures.count <= REPORT_MAX_MESSAGES)
        return;
    struct report_job rest = {0};
    while (grouped->failures.count > REPORT_MAX_MESSAGES)
        ARRAY_PUSH(rest.failures, grouped->failures.items[--grouped->failures.count]);
    report_job_clear(&rest);
    struct report_failure *last = &grouped->failures.items[REPORT_MAX_MESSAGES - 1];
    replace_string(&last->message, "(other errors)");
    last->count = total;
    for (const struct report_failure *group = grouped->failures.items; group < last; group++)
        last->count -= group->count;
}

static void group_failures(struct reporter *reporter, const struct job *job)
{
    const struct tree *tree = catalog_tree(reporter->parts.catalog);
    const struct map *statuses = results_of_job(reporter->parts.results, job->spec.name);
    const struct sched_job *tasks = sched_find_job(reporter->parts.sched, job->spec.name);
    struct report_job *grouped = &recent_of(reporter, job->spec.name)->grouped;
    struct map groups = {0};
    int64_t total = 0;
    report_job_clear(grouped);
    for (uint32_t i = 0; statuses && i < statuses->count; i++) {
        const struct status *status = map_value(statuses, i);
        if (status->state == TASK_WAITING || !(status->bits & (BIT_ERROR | BIT_FAILED)) ||
            !sched_task(reporter->parts.sched, tasks, map_key(statuses, i)).in_job)
            continue;
        total++;
        add_failure(grouped, &groups, tree, tree_find(tree, job->spec.level, map_key(statuses, i)),
                    status->message ? status->message : "(no message)");
    }
    keep_commonest(grouped, total);
    map_free(&groups, NULL);
}

void failures_group(struct reporter *reporter)
{
    const struct config *config = catalog_config(reporter->parts.catalog);
    uint64_t changes = results_changes(reporter->parts.results);
    int64_t started = clock_now_ms();
    if ((reporter->grouped_changes == changes && !reporter->grouping_is_stale) ||
        started < reporter->regroup_at_ms)
        return;
    for (size_t i = 0; i < config->jobs.count; i++)
        group_failures(reporter, config->jobs.items[i]);
    int64_t spent_ms = clock_now_ms() - started;
    reporter->grouped_changes = changes;
    reporter->grouping_is_stale = false;
    reporter->regroup_at_ms = spent_ms < 5 ? 0 : started + REST_PER_MS * spent_ms;
}
