/* The scheduler's events: decisions, releases, results and timers. */
#include "agent/sched/internal.h"

struct sched *sched_new(uint64_t seed)
{
    struct sched *sched = xcalloc(1, sizeof *sched);
    sched->random_state = seed;
    LIST_INIT(&sched->runs);
    return sched;
}

static void free_run(struct run *run)
{
    for (size_t i = 0; i < run->holdings.count; i++) {
        free(run->holdings.items[i].resource_name);
        strings_free(&run->holdings.items[i].ids);
    }
    ARRAY_FREE(run->holdings);
    strings_free(&run->path);
    free(run);
}

void sched_free(struct sched *sched)
{
    if (!sched)
        return;
    for (struct run *run = LIST_FIRST(&sched->runs), *next; run; run = next) {
        next = LIST_NEXT(run, link);
        free_run(run);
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

const char *run_node(const struct run *run)
{
    return run->path.items[run->path.count - 1];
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

/* The job's first task that fits. Each miss on the way closes a node until it frees something, so
 * every miss is paid for by one release. */
static uint32_t first_startable(const struct sched *sched, struct sched_job *job)
{
    if (!job_may_start(job) || !resources_fit(sched, job, 0))
        return NO_NODE;
    for (uint32_t leaf; (leaf = frontier_first(&job->frontier)) != NO_NODE;) {
        uint32_t highest_full = NO_NODE;
        for (uint32_t node = leaf; node != 0; node = sched->model.tree->nodes[node].parent)
            if (!resources_fit(sched, job, node))
                highest_full = node;
        if (highest_full == NO_NODE)
            return leaf;
        frontier_set(&job->frontier, highest_full, false);
    }
    return NO_NODE;
}

static struct run *add_run(struct sched *sched, struct sched_job *job, struct strings path)
{
    struct run *run = xcalloc(1, sizeof *run);
    run->job = job;
    run->path = path;
    LIST_INSERT_HEAD(&sched->runs, run, link);
    job->counts.states[TASK_RUNNING]++;
    task_change(sched, job, run_node(run), TASK_RUNNING, 0);
    return run;
}

struct run *sched_adopt(struct sched *sched, const char *job, struct strings path)
{
    return add_run(sched, job_find_or_add(sched, job), path);
}

static struct run *start(struct sched *sched, struct sched_job *job, uint32_t leaf)
{
    const struct tree *tree = sched->model.tree;
    uint32_t nodes[MAX_LEVELS + 1] = {0};
    for (uint32_t node = leaf; node != NO_NODE; node = tree->nodes[node].parent)
        nodes[tree->nodes[node].level] = node;
    struct strings path = {0};
    for (unsigned level = 0; level <= job->spec->level; level++)
        strings_add(&path, tree_name(tree, nodes[level]));
    struct run *run = add_run(sched, job, path);
    for (unsigned level = 0; level <= job->spec->level; level++)
        resources_take(sched, run, nodes[level]);

    job->last_turn = ++sched->turn;
    job->starved_since = SCHED_NEVER;
    if (sched->reserver == job)
        reserve_drop(sched);
    return run;
}

struct run *sched_next(struct sched *sched, int64_t now)
{
    reserve_update(sched, now);
    size_t count = 0;
    for (size_t i = 0; i < sched->jobs.count; i++) {
        struct sched_job *job = sched->jobs.items[i];
        uint32_t node = first_startable(sched, job);
        if (node != NO_NODE) {
            sched->choices[count] = (struct choice){job, node};
            sched->candidates[count++] =
                (struct candidate){job->spec->priority, job->last_turn, job->counts.eligible};
        }
    }
    if (!count)
        return NULL;
    struct choice choice =
        sched->choices[sched->model.policy->choose(sched->candidates, count, &sched->random_state)];
    return start(sched, choice.job, choice.node);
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
    task_change(sched, job, run_node(run), state, due);
    LIST_REMOVE(run, link);
    free_run(run);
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
