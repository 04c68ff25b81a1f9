/* Groups each job's failing and missed tasks by message. */
#include "agent/status/internal.h"

#include "common/base/clock.h"
#include "common/base/hash.h"
#include "common/base/mask.h"

enum {
    /* Grouping reads every status that is not done, and may take this share of the time. */
    REST_PER_MS = 50,
    NAMED_GROUPS = REPORT_MAX_MESSAGES - 1, /* if there are more than fit */
    MOST_GROUPS = NAMED_GROUPS + REPORT_MAX_RARER_FAILURES,
    /* What one job may add to a report with its samples' contexts, and with its rarer groups. */
    CONTEXTS_BYTES = 3072,
    RARER_BYTES = 3072,
};

/* Only the hash of each masked message is kept, so the counts are exact, and messages that all
 * differ take no more memory than any others. */
struct failing {
    uint64_t hash;
    uint32_t index; /* of its status, or if it is missed of its track */
    bool is_missed;
};

struct grouping {
    const struct tree *tree;
    const struct job *job;
    const struct map *statuses, *tracks;
    ARRAY(struct failing) tasks;
    struct group {
        const struct failing *first;
        size_t count;
    } groups[MOST_GROUPS]; /* the commonest first */
    size_t group_count;
};

static const char *node_of(const struct grouping *grouping, struct failing task)
{
    return map_key(task.is_missed ? grouping->tracks : grouping->statuses, task.index);
}

static char *message_of(const struct grouping *grouping, struct failing task)
{
    const char *text =
        task.is_missed
            ? ((const struct track *)map_value(grouping->tracks, task.index))->cause
            : ((const struct status *)map_value(grouping->statuses, task.index))->message;
    return xformat("%s%s", task.is_missed ? "missed: " : "", text ? text : "(no message)");
}

static void add_masked(struct buf *out, const struct grouping *grouping, struct failing task)
{
    const struct tree *tree = grouping->tree;
    const struct job *job = grouping->job;
    const char *path[MAX_LEVELS + 1];
    size_t depth = 0;
    unsigned level = task.is_missed && job->time_level ? job->time_level - 1 : job->spec.level;
    for (uint32_t at = tree_find(tree, level, node_of(grouping, task)); at != NO_NODE;
         at = tree->nodes[at].parent)
        path[depth++] = tree_name(tree, at);
    char *message = message_of(grouping, task);
    mask_message(out, message, path, depth);
    free(message);
}

static void add_task(struct grouping *grouping, struct failing task, struct buf *scratch)
{
    buf_truncate(scratch, 0);
    add_masked(scratch, grouping, task);
    task.hash = hash_text(0, buf_text(scratch));
    ARRAY_PUSH(grouping->tasks, task);
}

static int by_hash(const void *left, const void *right)
{
    const struct failing *first = left;
    const struct failing *second = right;
    return first->hash != second->hash ? (first->hash < second->hash ? -1 : 1)
                                       : (first->index < second->index ? -1 : 1);
}

static void rank(struct grouping *grouping, struct group group)
{
    size_t place = grouping->group_count;
    grouping->group_count += grouping->group_count < MOST_GROUPS;
    for (; place && grouping->groups[place - 1].count < group.count; place--)
        if (place < MOST_GROUPS)
            grouping->groups[place] = grouping->groups[place - 1];
    if (place < MOST_GROUPS)
        grouping->groups[place] = group;
}

static void find_commonest(struct grouping *grouping)
{
    ARRAY_SORT(grouping->tasks, by_hash);
    const struct failing *tasks = grouping->tasks.items;
    for (size_t start = 0, end = 0; start < grouping->tasks.count; start = end) {
        while (end < grouping->tasks.count && tasks[end].hash == tasks[start].hash)
            end++;
        rank(grouping, (struct group){&tasks[start], end - start});
    }
}

static struct report_failure describe(const struct grouping *grouping, size_t place,
                                      size_t most_samples)
{
    const struct group *group = &grouping->groups[place];
    struct buf masked = {0};
    add_masked(&masked, grouping, *group->first);
    struct report_failure failure = {.message = buf_take(&masked), .count = (int64_t)group->count};
    for (size_t i = 0; i < group->count && i < most_samples; i++)
        ARRAY_PUSH(failure.samples,
                   (struct report_sample){.node = xstrdup(node_of(grouping, group->first[i])),
                                          .message = message_of(grouping, group->first[i])});
    return failure;
}

/* The last place goes to whatever does not fit, so that the counts still add up. A message may be
 * rare on each host and yet the commonest in the fleet, so the next few are named as well. */
static void describe_others(const struct grouping *grouping, struct report_job *grouped)
{
    struct report_failure others =
        describe(grouping, grouping->group_count - 1, REPORT_MAX_SAMPLES);
    replace_string(&others.message, REPORT_OTHER_FAILURES);
    others.count = (int64_t)grouping->tasks.count;
    for (size_t i = 0; i < NAMED_GROUPS; i++)
        others.count -= (int64_t)grouping->groups[i].count;
    ARRAY_PUSH(grouped->failures, others);
    for (size_t i = NAMED_GROUPS, bytes = 0;
         i < grouping->group_count && grouping->groups[i].count > 1 && bytes < RARER_BYTES; i++) {
        struct report_failure rarer = describe(grouping, i, 1);
        bytes += 2 * strlen(rarer.message);
        ARRAY_PUSH(grouped->rarer_failures, rarer);
    }
}

/* Every group's first sample is served before any second one. */
static void add_contexts(const struct map *statuses, struct report_job *grouped)
{
    size_t room = CONTEXTS_BYTES;
    for (size_t round = 0; round < REPORT_MAX_SAMPLES; round++) {
        for (size_t i = 0; i < grouped->failures.count; i++) {
            if (round >= grouped->failures.items[i].samples.count)
                continue;
            struct report_sample *sample = &grouped->failures.items[i].samples.items[round];
            const struct status *status = map_get(statuses, sample->node);
            if (status && status->context && strlen(status->context) <= room) {
                sample->context = xstrdup(status->context);
                room -= strlen(status->context);
            }
        }
    }
}

static int commonest_first(const void *left, const void *right)
{
    const struct report_failure *first = left;
    const struct report_failure *second = right;
    return first->count != second->count ? (first->count > second->count ? -1 : 1)
                                         : strcmp(first->message, second->message);
}

static void count_streak(struct report_streaks *streaks, const struct status *status)
{
    if (status->state != TASK_FAILED) {
        streaks->failing += status->errors_in_a_row >= REPORT_FAILING_AFTER;
        return;
    }
    streaks->given_up++;
    if (status->time > streaks->given_up_time)
        streaks->given_up_time = status->time;
}

static bool is_failing(const struct status *status)
{
    return status && status->state != TASK_WAITING && status->bits & (BIT_ERROR | BIT_FAILED);
}

static void group_failures(struct reporter *reporter, const struct job *job)
{
    const struct map *statuses = results_of_job(reporter->parts.results, job->spec.name);
    const struct sched_job *tasks = sched_find_job(reporter->parts.sched, job->spec.name);
    struct report_job *grouped = &recent_of(reporter, job->spec.name)->grouped;
    struct grouping grouping = {
        .tree = catalog_tree(reporter->parts.catalog), .job = job, .statuses = statuses};
    const struct timeline *timeline = periods_timeline(reporter->parts.results, job->spec.name);
    grouping.tracks = timeline ? &timeline->tracks : NULL;
    /* Between periods, a task that failed is a missed one. */
    bool has_tasks = !job->schedule.kind || periods_open(reporter->parts.results, job->spec.name);
    struct buf masked = {0};
    report_job_clear(grouped);
    grouped->streaks = (struct report_streaks){0};
    for (uint32_t i = 0; has_tasks && statuses && i < statuses->count; i++) {
        const struct status *status = map_value(statuses, i);
        if ((!is_failing(status) && !status->errors_in_a_row) ||
            !sched_task(reporter->parts.sched, tasks, map_key(statuses, i)).in_job)
            continue;
        count_streak(&grouped->streaks, status);
        if (is_failing(status))
            add_task(&grouping, (struct failing){.index = i}, &masked);
    }
    bool any_missed = periods_missed_count(reporter->parts.results, job->spec.name) > 0;
    for (uint32_t i = 0; any_missed && statuses && timeline && i < timeline->tracks.count; i++) {
        const struct track *track = map_value(&timeline->tracks, i);
        const char *node = map_key(&timeline->tracks, i);
        if (track->present && track->missed_since &&
            periods_is_missed(reporter->parts.results, job->spec.name, node) &&
            !(has_tasks && is_failing(map_get(statuses, node))))
            add_task(&grouping, (struct failing){.index = i, .is_missed = true}, &masked);
    }
    find_commonest(&grouping);
    bool all_fit = grouping.group_count <= REPORT_MAX_MESSAGES;
    for (size_t i = 0; i < (all_fit ? grouping.group_count : NAMED_GROUPS); i++)
        ARRAY_PUSH(grouped->failures, describe(&grouping, i, REPORT_MAX_SAMPLES));
    ARRAY_SORT(grouped->failures, commonest_first);
    if (!all_fit)
        describe_others(&grouping, grouped);
    add_contexts(statuses, grouped);
    ARRAY_FREE(grouping.tasks);
    buf_free(&masked);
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

static struct report_failure copy_group(const struct report_failure *group)
{
    struct report_failure copy = {.message = xstrdup(group->message), .count = group->count};
    for (size_t i = 0; i < group->samples.count; i++) {
        const struct report_sample *sample = &group->samples.items[i];
        ARRAY_PUSH(copy.samples,
                   (struct report_sample){xstrdup(sample->node), xstrdup(sample->message),
                                          sample->context ? xstrdup(sample->context) : NULL});
    }
    return copy;
}

void failures_copy(const struct report_job *from, struct report_job *to)
{
    to->streaks = from->streaks;
    for (size_t i = 0; i < from->failures.count; i++)
        ARRAY_PUSH(to->failures, copy_group(&from->failures.items[i]));
    for (size_t i = 0; i < from->rarer_failures.count; i++)
        ARRAY_PUSH(to->rarer_failures, copy_group(&from->rarer_failures.items[i]));
}
