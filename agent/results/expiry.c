/* Counts the work that is left undone when time nodes expire. A tree has each expired time once
 * more for this, even one that came and went while the agent was not running. */
#include "agent/results/internal.h"

#include "agent/store/rows.h"

static const struct job *job_of(const struct recurring *recurring)
{
    return config_find_job(catalog_config(recurring->results->parts.catalog), recurring->name);
}

/* A job's tasks at or below one time node. */
struct work {
    int64_t tasks, running;
    uint32_t unfinished; /* one that is neither done nor running, or NO_NODE */
};

/* It asks the filters itself, since an expired node is disabled and so is in no job. */
static void add_work(const struct recurring *recurring, const struct job *job, uint32_t node,
                     struct work *work)
{
    const struct results_parts *parts = &recurring->results->parts;
    const struct tree *tree = catalog_tree(parts->catalog);
    if (!job_takes_node(job, tree, node))
        return;
    if (tree->nodes[node].level < job->spec.level) {
        for (uint32_t child = tree->nodes[node].first_child;
             child < tree_children_end(tree, node) && work->unfinished == NO_NODE; child++)
            if (tree->nodes[child].enabled)
                add_work(recurring, job, child, work);
    } else if (!tree->nodes[node].foreign) {
        enum task_state state = sched_task_at(parts->sched, recurring_tasks(recurring), node).state;
        work->tasks++;
        work->running += state == TASK_RUNNING;
        work->unfinished = state == TASK_RUNNING || state == TASK_DONE ? work->unfinished : node;
    }
}

static struct work work_under(const struct recurring *recurring, const struct job *job,
                              uint32_t node)
{
    struct work work = {.unfinished = NO_NODE};
    add_work(recurring, job, node, &work);
    return work;
}

static bool is_all_done(struct work work)
{
    return work.tasks && !work.running && work.unfinished == NO_NODE;
}

/* A success that this agent did not see, such as an imported one, dates from its scheduled time. */
static void note_unseen_success(struct track *track, int64_t time)
{
    if (track->success_period < time) {
        track->success_period = time;
        track->success_time = track->success_time > time ? track->success_time : time;
    }
}

void expiry_configure(struct recurring *recurring)
{
    const struct job *job = job_of(recurring);
    const struct tree *tree = catalog_tree(recurring->results->parts.catalog);
    const struct map *tracks = &recurring->timeline.tracks;
    recurring->track_level = job->time_level - 1;
    for (uint32_t i = 0; i < tracks->count; i++) {
        uint32_t parent = tree_find(tree, recurring->track_level, map_key(tracks, i));
        while (parent != NO_NODE && !job_reaches(job, tree, parent))
            parent = tree_next_replica(tree, parent);
        ((struct track *)map_value(tracks, i))->present = parent != NO_NODE;
    }
    struct track *track = NULL;
    for (uint32_t node = tree->level_start[job->time_level], parent = NO_NODE;
         node < tree->level_start[job->time_level + 1]; node++) {
        if (!tree->nodes[node].has_tags || tree_time(tree, node) < 0 ||
            !job_reaches(job, tree, node))
            continue;
        struct work work = work_under(recurring, job, node);
        if (!work.tasks)
            continue;
        if (!track || parent != tree->nodes[node].parent) {
            parent = tree->nodes[node].parent;
            track = recurring_track(recurring, tree_name(tree, parent));
            track->present = true;
        }
        if (is_all_done(work))
            note_unseen_success(track, tree_time(tree, node));
    }
    recurring_recount(recurring);
    if (!recurring->timeline.accounted_until || recurring->timeline.next_time) {
        recurring->timeline.accounted_until = tree->built_at;
        recurring->timeline.next_time = 0;
        timeline_save(recurring->results->store, recurring->name, &recurring->timeline);
    }
}

void expiry_note_result(struct recurring *recurring, const struct strings *path,
                        const struct status *status)
{
    const struct job *job = job_of(recurring);
    if (!job || status->node_time < 0 || job->time_level >= path->count)
        return;
    const char *parent = path->items[job->time_level - 1];
    uint32_t node = tree_find(catalog_tree(recurring->results->parts.catalog), job->time_level,
                              path->items[job->time_level]);
    bool was_alone = path->count == job->time_level + 1;
    if (status->state == TASK_DONE &&
        (was_alone || (node != NO_NODE && is_all_done(work_under(recurring, job, node)))))
        recurring_succeed(recurring, parent, status->node_time, status->time);
    else if (status->state != TASK_DONE && recurring_find(recurring, status->node_time))
        recurring_fail(recurring, parent, status->node_time, status);
}

static void account_node(struct recurring *recurring, struct period *period, uint32_t node,
                         struct work work, const char *delay)
{
    const struct tree *tree = catalog_tree(recurring->results->parts.catalog);
    const char *parent = tree_name(tree, tree->nodes[node].parent);
    struct track *track = recurring_track(recurring, parent);
    if (track_mark(track, period) != MARK_NONE)
        return;
    recurring->missed_count += !track->present && track->missed_since;
    track->present = true;
    if (is_all_done(work)) {
        note_unseen_success(track, period->time);
        track_set_mark(track, period, MARK_DONE);
        period->done++;
    } else {
        char *cause = work.unfinished == NO_NODE
                          ? NULL
                          : recurring_explain(recurring, tree_name(tree, work.unfinished), delay);
        recurring_miss(recurring, period, parent, cause, !cause);
        free(cause);
    }
    recurring_save_track(recurring, parent);
}

static void account_moment(struct recurring *recurring, const struct job *job, uint32_t moment,
                           const char *delay)
{
    const struct tree *tree = catalog_tree(recurring->results->parts.catalog);
    int64_t time = tree->moments[moment].time;
    struct period *period = NULL;
    for (uint32_t node = tree->level_start[job->time_level];
         node < tree->level_start[job->time_level + 1]; node++) {
        if (!tree_has_expired(tree, node) || tree_time(tree, node) != time ||
            !job_reaches(job, tree, tree->nodes[node].parent))
            continue;
        struct work work = work_under(recurring, job, node);
        if (work.tasks) {
            period = period ? period : recurring_add(recurring, time, time);
            account_node(recurring, period, node, work, delay);
        }
    }
    if (period)
        recurring_conclude(recurring, period);
}

static void account_job(struct recurring *recurring, const struct job *job)
{
    const struct results *results = recurring->results;
    const struct tree *tree = catalog_tree(results->parts.catalog);
    char *delay = NULL;
    for (uint32_t i = 0; i < tree->moment_count; i++) {
        if (!tree->moments[i].has_expired || recurring_find(recurring, tree->moments[i].time))
            continue;
        if (!delay)
            delay = results->has_accounted ? results->parts.events.take_delay(
                                                 results->parts.events.context, recurring->name)
                                           : xstrdup("the agent was not running");
        account_moment(recurring, job, i, delay);
    }
    free(delay);
}

void expiry_account(struct results *results)
{
    const struct config *config = catalog_config(results->parts.catalog);
    const struct tree *tree = catalog_tree(results->parts.catalog);
    bool has_times = false;
    for (uint32_t i = 0; i < results->recurring.count; i++) {
        struct recurring *recurring = map_value(&results->recurring, i);
        const struct job *job = config_find_job(config, recurring->name);
        has_times = has_times || !recurring->is_scheduled;
        if (job && job->time_level && job->enabled && !recurring->is_new)
            account_job(recurring, job);
    }
    results->has_accounted = true;
    if (!has_times && !results->past.accounted_until)
        return;
    results->past.accounted_until = has_times ? tree->built_at : 0;
    results->past.plan_hash = config->plan_hash;
    fact_save(results->store, FACT_TIMES_ACCOUNTED_UNTIL, results->past.accounted_until);
    fact_save(results->store, FACT_TIMES_PLAN, (int64_t)config->plan_hash);
}
