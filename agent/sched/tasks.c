/* Each task's state, the counts that follow from it, and whether it is eligible. */
#include "agent/sched/internal.h"

struct sched_job *sched_find_job(const struct sched *sched, const char *name)
{
    return map_get(&sched->jobs_by_name, name);
}

struct sched_job *job_find_or_add(struct sched *sched, const char *name)
{
    struct sched_job *job = sched_find_job(sched, name);
    if (!job) {
        job = xcalloc(1, sizeof *job);
        job->name = xstrdup(name);
        job->tasks = xcalloc(sched->model.tree->names.count, 1);
        job->starved_since = SCHED_NEVER;
        map_put(&sched->jobs_by_name, name, job);
    }
    return job;
}

void job_forget(struct sched *sched, struct sched_job *job)
{
    for (uint32_t i = 0; i < job->wakeups.count; i++)
        wakeups_remove(&sched->wakeups, map_value(&job->wakeups, i));
    map_remove(&sched->jobs_by_name, job->name);
    job_clear_derived(job);
    map_free(&job->wakeups, NULL);
    map_free(&job->absent, free);
    free(job->tasks);
    free(job->name);
    free(job);
}

bool sched_is_all_done(const struct sched_job *job)
{
    uint32_t unfinished = 0;
    for (int state = 0; state < TASK_STATES; state++)
        unfinished += state == TASK_DONE ? 0 : job->counts.states[state];
    return !unfinished && !job->counts.unlisted;
}

static bool is_done_everywhere(const struct sched_job *job)
{
    return job->spec->runnable && !job->held && !job->doubted && sched_is_all_done(job);
}

const char *sched_awaited_job(const struct sched_job *job)
{
    for (size_t i = 0; i < job->after_all.count; i++)
        if (!is_done_everywhere(job->after_all.items[i]))
            return job->after_all.items[i]->name;
    return NULL;
}

bool sched_has_work(const struct sched_job *job)
{
    return job->counts.eligible && job->spec->runnable && !job->held && !sched_awaited_job(job);
}

bool job_may_start(const struct sched_job *job)
{
    return !job->suspended && sched_has_work(job);
}

/* Runs are counted as they start and finish, since they may be outside the job. */
void task_count(struct sched_job *job, uint8_t task, int change)
{
    int state = task & TASK_STATE_MASK;
    if (!(task & TASK_IN_JOB) || state == TASK_RUNNING)
        return;
    job->counts.states[state] += (uint32_t)change;
    if (task & TASK_ELIGIBLE)
        job->counts.eligible += (uint32_t)change;
    if (!(task & TASK_FEASIBLE) && state != TASK_DONE && state != TASK_FAILED)
        job->counts.infeasible += (uint32_t)change;
}

bool task_is_unhindered(const struct sched_job *job, uint32_t name)
{
    if (!(job->tasks[name] & TASK_FEASIBLE) || job->lacks_prerequisite)
        return false;
    for (size_t i = 0; i < job->prerequisites.count; i++)
        if ((job->prerequisites.items[i]->tasks[name] & TASK_STATE_MASK) != TASK_DONE)
            return false;
    return true;
}

bool task_is_open(const struct sched *sched, const struct sched_job *job, uint32_t node)
{
    const struct tree *tree = sched->model.tree;
    return (job->tasks[tree->nodes[node].name] & TASK_ELIGIBLE) &&
           bitset_has(&job->usable, node - tree->level_start[job->spec->level]);
}

/* Returns whether its eligibility changed. */
static bool store(struct sched_job *job, uint32_t name, enum task_state state)
{
    uint8_t before = job->tasks[name];
    bool eligible = state == TASK_WAITING && task_is_unhindered(job, name);
    job->tasks[name] = (uint8_t)((before & (TASK_IN_JOB | TASK_FEASIBLE)) | state |
                                 (eligible ? TASK_ELIGIBLE : 0));
    task_count(job, before, -1);
    task_count(job, job->tasks[name], 1);
    return eligible != !!(before & TASK_ELIGIBLE);
}

void task_begin(struct sched *sched, struct sched_job *job, uint32_t node)
{
    const struct tree *tree = sched->model.tree;
    store(job, tree->nodes[node].name, TASK_RUNNING);
    for (node = tree->nodes[node].first_replica; node != NO_NODE;
         node = tree_next_replica(tree, node))
        frontier_set(&job->frontier, node, false);
}

static void update(struct sched *sched, struct sched_job *job, uint32_t name, enum task_state state)
{
    const struct tree *tree = sched->model.tree;
    if (!store(job, name, state))
        return;
    for (uint32_t node = tree_on_level(tree, job->spec->level, name); node != NO_NODE;
         node = tree_next_replica(tree, node))
        frontier_set(&job->frontier, node, task_is_open(sched, job, node));
}

static void update_dependents(struct sched *sched, const struct sched_job *job, uint32_t name)
{
    for (size_t i = 0; i < job->dependents.count; i++) {
        struct sched_job *dependent = job->dependents.items[i];
        update(sched, dependent, name, dependent->tasks[name] & TASK_STATE_MASK);
    }
}

void job_store_absent(struct sched_job *job, const char *node, enum task_state state)
{
    free(map_remove(&job->absent, node));
    if (state != TASK_WAITING) {
        uint8_t *stored = xcalloc(1, 1);
        *stored = (uint8_t)state;
        map_put(&job->absent, node, stored);
    }
}

void task_change(struct sched *sched, struct sched_job *job, const char *node,
                 enum task_state state, int64_t due)
{
    task_change_known(sched, job, map_find(&sched->model.tree->names, node), node, state, due);
}

/* node may be the name inside the wakeup that this replaces. */
void task_change_known(struct sched *sched, struct sched_job *job, uint32_t name, const char *node,
                       enum task_state state, int64_t due)
{
    if (name == MAP_NONE) {
        job_store_absent(job, node, state);
    } else {
        update(sched, job, name, state);
        update_dependents(sched, job, name);
    }
    struct wakeup *old = map_remove(&job->wakeups, node);
    if (state == TASK_BACKOFF || state == TASK_RESTING)
        map_put(&job->wakeups, node, wakeups_add(&sched->wakeups, job, node, due));
    wakeups_remove(&sched->wakeups, old);
}

static struct task_view view(uint8_t task)
{
    return (struct task_view){task & TASK_STATE_MASK, task & TASK_IN_JOB, task & TASK_FEASIBLE,
                              task & TASK_ELIGIBLE};
}

struct task_view sched_task(const struct sched *sched, const struct sched_job *job,
                            const char *node)
{
    uint32_t name = map_find(&sched->model.tree->names, node);
    const uint8_t *task = name == MAP_NONE ? map_get(&job->absent, node) : &job->tasks[name];
    return view(task ? *task : TASK_WAITING);
}

struct task_view sched_task_at(const struct sched *sched, const struct sched_job *job,
                               uint32_t node)
{
    return view(job->tasks[sched->model.tree->nodes[node].name]);
}

void sched_set_state(struct sched *sched, struct sched_job *job, const char *node,
                     enum task_state state, int64_t due)
{
    if (!job->counts.states[TASK_RUNNING] || sched_task(sched, job, node).state != TASK_RUNNING)
        task_change(sched, job, node, state, due);
}

/* Names come in any order, so finding each one's nodes would be a wait for memory. The frontier is
 * put right afterwards, in one pass. */
void sched_restore_done(struct sched *sched, struct sched_job *job, const char *node)
{
    uint32_t name = map_find(&sched->model.tree->names, node);
    if (name != MAP_NONE && (job->tasks[name] & TASK_STATE_MASK) == TASK_WAITING) {
        store(job, name, TASK_DONE);
        update_dependents(sched, job, name);
    } else {
        sched_set_state(sched, job, node, TASK_DONE, 0);
    }
}

void sched_end_restoring(struct sched *sched, struct sched_job *job)
{
    if (!job->counts.states[TASK_DONE])
        return;
    const uint32_t *level_start = &sched->model.tree->level_start[job->spec->level];
    for (uint32_t node = level_start[0]; node < level_start[1]; node++)
        if (!task_is_open(sched, job, node))
            frontier_set(&job->frontier, node, false);
}

int64_t sched_due(const struct sched_job *job, const char *node)
{
    const struct wakeup *wakeup = map_get(&job->wakeups, node);
    return wakeup ? wakeup->due : SCHED_NEVER;
}

size_t sched_reset(struct sched *sched, struct sched_job *job)
{
    const struct map *names = &sched->model.tree->names;
    size_t count = 0;
    for (uint32_t i = job->absent.count; i-- > 0;) {
        char *node = xstrdup(map_key(&job->absent, i));
        sched_set_state(sched, job, node, TASK_WAITING, 0);
        free(node);
    }
    for (uint32_t name = 0; name < names->count; name++) {
        enum task_state state = job->tasks[name] & TASK_STATE_MASK;
        if (state != TASK_WAITING && state != TASK_RUNNING) {
            count += !!(job->tasks[name] & TASK_IN_JOB);
            task_change(sched, job, map_key(names, name), TASK_WAITING, 0);
        }
    }
    return count;
}

bool sched_suspend(struct sched_job *job, bool suspended)
{
    bool changed = job->suspended != suspended;
    job->suspended = suspended;
    return changed;
}

void sched_doubt(struct sched_job *job, enum doubt doubt)
{
    job->doubted = doubt;
}

void sched_hold(struct sched_job *job, bool held)
{
    job->held = held;
}

const char *sched_job_name(const struct sched_job *job)
{
    return job->name;
}

const struct job_counts *sched_counts(const struct sched_job *job)
{
    return &job->counts;
}

const char *sched_infeasible_reason(const struct sched_job *job)
{
    return job->counts.infeasible ? job->infeasible_reason : NULL;
}

uint32_t sched_unlisted_node(const struct sched_job *job)
{
    return job->counts.unlisted ? job->first_unlisted : NO_NODE;
}
