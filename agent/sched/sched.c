/* The scheduler's events: decisions, releases, results and timers. */
#include "agent/sched/internal.h"

struct sched *sched_new(uint64_t seed)
{
    struct sched *sched = xcalloc(1, sizeof *sched);
    sched->random_state = seed;
    LIST_INIT(&sched->runs);
    return sched;
}

void sched_free(struct sched *sched)
{
    if (!sched)
        return;
    for (struct run *run = LIST_FIRST(&sched->runs), *next; run; run = next) {
        next = LIST_NEXT(run, link);
        run_free(run);
    }
    for (uint32_t i = sched->jobs_by_name.count; i-- > 0;)
        job_forget(sched, map_value(&sched->jobs_by_name, i));
    resources_free(sched);
    map_free(&sched->jobs_by_name, NULL);
    ARRAY_FREE(sched->jobs);
    ARRAY_FREE(sched->wakeups.heap);
    free(sched->candidates);
    free(sched->choices);
    free(sched);
}

void sched_advance(struct sched *sched, int64_t now)
{
    for (struct wakeup *first; (first = wakeups_first(&sched->wakeups)) && first->due <= now;)
        task_change(sched, first->job, first->node, TASK_WAITING, 0);
}

int64_t sched_next_due(const struct sched *sched)
{
    const struct wakeup *first = wakeups_first(&sched->wakeups);
    return first ? first->due : SCHED_NEVER;
}

/* False only if the job has no task that fits. It does not search. */
static bool might_start(const struct sched *sched, struct sched_job *job)
{
    if (!job_may_start(job) || !resources_fit(sched, job, 0) || has_bar(sched, job, 0))
        return false;
    uint32_t noted = job->frontier.noted;
    if (noted != NO_NODE && resources_fit(sched, job, noted))
        return true;
    if (noted != NO_NODE)
        frontier_set(&job->frontier, noted, false);
    return frontier_first(&job->frontier) != NO_NODE;
}

/* In a large tree, most of a decision is spent waiting for memory. These two ask at once for what
 * will be needed, so that the waits overlap. GCC drops a call to a function that only prefetches.
 */
__attribute__((always_inline)) static inline void
prefetch_for_start(const struct sched *sched, const struct sched_job *job, uint32_t leaf)
{
    const struct tree *tree = sched->model.tree;
    __builtin_prefetch(&job->tasks[tree->nodes[leaf].name]);
    __builtin_prefetch(&tree->names.offsets[tree->nodes[leaf].name]);
    for (uint32_t i = job->needs_start[job->spec->level]; i < job->needs.count; i++) {
        const struct resource *resource = job->needs.items[i].resource;
        __builtin_prefetch(&resource->used[leaf - resource->first_node]);
    }
}

__attribute__((always_inline)) static inline void prefetch_for_end(const struct sched *sched,
                                                                   const struct run *run)
{
    for (size_t i = 0; i < run->holdings.count; i++) {
        const struct holding *holding = &run->holdings.items[i];
        if (holding->resource) {
            __builtin_prefetch(
                &holding->resource->used[holding->node - holding->resource->first_node]);
            __builtin_prefetch(&sched->model.tree->nodes[holding->node]);
        }
    }
    for (size_t i = 0; run->name != MAP_NONE && i < sched->jobs.count; i++)
        __builtin_prefetch(&sched->jobs.items[i]->tasks[run->name]);
}

/* The first task that fits, of a job that might start. Each miss on the way closes a node until it
 * frees something, so every miss is paid for by one release. */
static uint32_t first_startable(const struct sched *sched, struct sched_job *job)
{
    for (uint32_t leaf; (leaf = frontier_first(&job->frontier)) != NO_NODE;) {
        prefetch_for_start(sched, job, leaf);
        uint32_t highest_full = NO_NODE;
        for (uint32_t node = leaf; node != 0; node = sched->model.tree->nodes[node].parent)
            if (!resources_fit(sched, job, node) || has_bar(sched, job, node))
                highest_full = node;
        if (highest_full == NO_NODE)
            return leaf;
        frontier_set(&job->frontier, highest_full, false);
    }
    return NO_NODE;
}

static void add_run(struct sched *sched, struct run *run)
{
    LIST_INSERT_HEAD(&sched->runs, run, link);
    run->job->counts.states[TASK_RUNNING]++;
}

struct run *sched_adopt(struct sched *sched, const char *job, struct strings path)
{
    struct run *run = xcalloc(1, sizeof *run);
    *run = (struct run){.job = job_find_or_add(sched, job), .path = path, .name = MAP_NONE};
    add_run(sched, run);
    task_change(sched, run->job, run_node(run), TASK_RUNNING, 0);
    return run;
}

struct run *sched_start(struct sched *sched, struct sched_job *job, uint32_t leaf)
{
    const struct tree *tree = sched->model.tree;
    uint32_t nodes[MAX_LEVELS + 1] = {0};
    for (uint32_t node = leaf; node != NO_NODE; node = tree->nodes[node].parent)
        nodes[tree->nodes[node].level] = node;
    struct run *run = run_new(tree, job, nodes);
    add_run(sched, run);
    task_begin(sched, job, leaf);
    resources_take(sched, run, nodes);

    job->last_turn = ++sched->turn;
    job->starved_since = SCHED_NEVER;
    if (sched->reserver == job)
        reserve_drop(sched);
    return run;
}

/* The policy's choice among the jobs that might start or, if certain, those that can. */
static struct sched_job *choose_job(struct sched *sched, bool certain)
{
    size_t count = 0;
    for (size_t i = 0; i < sched->jobs.count; i++) {
        struct sched_job *job = sched->jobs.items[i];
        if (might_start(sched, job) && (!certain || first_startable(sched, job) != NO_NODE)) {
            sched->choices[count] = job;
            sched->candidates[count++] =
                (struct candidate){job->spec->priority, job->last_turn, job->counts.eligible};
        }
    }
    return count ? sched->choices[sched->model.policy->choose(sched->candidates, count,
                                                              &sched->random_state)]
                 : NULL;
}

struct run *sched_next(struct sched *sched, int64_t now)
{
    reserve_update(sched, now);
    /* The first choice can usually start, which spares the search for every other job's task. */
    for (bool certain = false;; certain = true) {
        struct sched_job *job = choose_job(sched, certain);
        if (!job)
            return NULL;
        uint32_t leaf = first_startable(sched, job);
        if (leaf != NO_NODE)
            return sched_start(sched, job, leaf);
    }
}

void sched_wake(struct sched *sched, uint32_t node)
{
    const struct tree *tree = sched->model.tree;
    unsigned level = tree->nodes[node].level;
    for (size_t i = 0; level && i < sched->jobs.count; i++) {
        struct sched_job *job = sched->jobs.items[i];
        if (!job->has_level || job->spec->level < level)
            continue;
        for (uint32_t at = tree->nodes[node].first_replica; at != NO_NODE;
             at = tree_next_replica(tree, at))
            if (!frontier_is_open(&job->frontier, at) &&
                (level < job->spec->level || task_is_open(sched, job, at)) &&
                resources_fit(sched, job, at))
                frontier_set(&job->frontier, at, true);
    }
}

void sched_release(struct sched *sched, struct run *run)
{
    if (run->released)
        return;
    prefetch_for_end(sched, run);
    run->released = true;
    for (size_t i = 0; i < run->holdings.count; i++) {
        struct holding *holding = &run->holdings.items[i];
        if (holding->resource) {
            resources_give_back(holding);
            sched_wake(sched, holding->node);
        }
    }
}

void sched_finish(struct sched *sched, struct run *run, enum task_state state, int64_t due)
{
    struct sched_job *job = run->job;
    sched_release(sched, run);
    if (run->name == MAP_NONE)
        task_change(sched, job, run_node(run), state, due);
    else
        task_change_known(sched, job, run->name, run_node(run), state, due);
    LIST_REMOVE(run, link);
    run_free(run);
    if (!--job->counts.states[TASK_RUNNING] && !job->spec)
        job_forget(sched, job);
}

bool sched_may_progress(const struct sched *sched)
{
    if (!LIST_EMPTY(&sched->runs))
        return true;
    for (size_t i = 0; i < sched->wakeups.heap.count; i++) {
        const struct wakeup *wakeup = sched->wakeups.heap.items[i];
        const struct sched_job *job = wakeup->job;
        uint32_t name = map_find(&sched->model.tree->names, wakeup->node);
        if (name != MAP_NONE && task_is_unhindered(job, name) && job->spec->runnable &&
            !sched_awaited_job(job))
            return true;
    }
    return false;
}
