/* Takes in a new model: carries the states over by name, and derives everything else afresh. */
#include "agent/sched/internal.h"

/* Under a random node order, the tasks of neighbouring nodes lie far apart in memory. */
enum { LOOK_AHEAD = 32 };

void job_clear_derived(struct sched_job *job)
{
    job->spec = NULL;
    job->has_level = job->lacks_prerequisite = job->may_exceed = false;
    job->reserve_cursor = 0;
    job->counts = (struct job_counts){.states[TASK_RUNNING] = job->counts.states[TASK_RUNNING]};
    bitset_free(&job->usable);
    frontier_free(&job->frontier);
    ARRAY_FREE(job->needs);
    ARRAY_FREE(job->prerequisites);
    ARRAY_FREE(job->dependents);
    ARRAY_FREE(job->after_all);
    ARRAY_FREE(job->bars);
    replace_string(&job->infeasible_reason, NULL);
}

/* How many names in a row the two trees share, from those two on. A new listing mostly keeps the
 * order of the last, and comparing neighbours is far quicker than looking each one up. */
static uint32_t shared_names(const struct map *from, uint32_t old, const struct map *to,
                             uint32_t new)
{
    uint32_t count = 1;
    while (old + count < from->count && new + count < to->count &&
           strcmp(map_key(from, old + count), map_key(to, new + count)) == 0)
        count++;
    return count;
}

static void restore_absent(struct sched_job *job, const struct map *names)
{
    for (uint32_t i = job->absent.count; i-- > 0;) {
        uint32_t name = map_find(names, map_key(&job->absent, i));
        if (name != MAP_NONE) {
            uint8_t *state = map_remove(&job->absent, map_key(&job->absent, i));
            job->tasks[name] = *state;
            free(state);
        }
    }
}

static void move_tasks(const struct map *jobs, const struct map *from, const struct map *to)
{
    uint8_t **old_tasks = xcalloc(jobs->count, sizeof *old_tasks);
    for (uint32_t i = 0; i < jobs->count; i++) {
        struct sched_job *job = map_value(jobs, i);
        old_tasks[i] = job->tasks;
        job->tasks = xcalloc(to->count, 1);
        restore_absent(job, to);
    }
    for (uint32_t old = 0, count; old < from->count; old += count) {
        uint32_t new = map_find(to, map_key(from, old));
        count = new == MAP_NONE ? 1 : shared_names(from, old, to, new);
        for (uint32_t i = 0; i < jobs->count; i++) {
            struct sched_job *job = map_value(jobs, i);
            if (new != MAP_NONE)
                memcpy(job->tasks + new, old_tasks[i] + old, count);
            else
                job_store_absent(job, map_key(from, old), old_tasks[i][old]);
        }
    }
    for (uint32_t i = 0; i < jobs->count; i++)
        free(old_tasks[i]);
    free(old_tasks);
}

static void keep_only_states(uint8_t *tasks, uint32_t count)
{
    for (uint32_t i = 0; i < count; i++)
        tasks[i] &= TASK_STATE_MASK;
}

static void carry_over(struct sched *sched, const struct tree *to)
{
    const struct tree *from = sched->model.tree;
    if (!from)
        return;
    struct run *run;
    LIST_FOREACH (run, &sched->runs, link)
        run_stop_borrowing(run);
    for (uint32_t i = 0; i < sched->jobs_by_name.count; i++) {
        struct sched_job *job = map_value(&sched->jobs_by_name, i);
        job_clear_derived(job);
        keep_only_states(job->tasks, from->names.count);
    }
    if (from != to)
        move_tasks(&sched->jobs_by_name, &from->names, &to->names);
}

static struct sched_job *find_in_model(const struct sched *sched, const char *name)
{
    struct sched_job *job = sched_find_job(sched, name);
    return job && job->spec ? job : NULL;
}

static void link_dependencies(const struct sched *sched, struct sched_job *job)
{
    for (size_t i = 0; i < job->spec->depends_on.count; i++) {
        struct sched_job *other = find_in_model(sched, job->spec->depends_on.items[i]);
        job->lacks_prerequisite = job->lacks_prerequisite || !other;
        if (other) {
            ARRAY_PUSH(job->prerequisites, other);
            ARRAY_PUSH(other->dependents, job);
        }
    }
    for (size_t i = 0; i < job->spec->after_all.count; i++) {
        struct sched_job *other = find_in_model(sched, job->spec->after_all.items[i]);
        job->lacks_prerequisite = job->lacks_prerequisite || !other;
        if (other)
            ARRAY_PUSH(job->after_all, other);
    }
}

static void list_needs(const struct sched *sched, struct sched_job *job)
{
    for (unsigned level = 0; level <= job->spec->level; level++) {
        for (size_t i = 0; i < sched->model.resource_count; i++)
            if (sched->resources[i].spec->level == level && job->spec->demands[i] > 0)
                ARRAY_PUSH(job->needs, (struct need){&sched->resources[i], job->spec->demands[i]});
        job->needs_start[level + 1] = (uint32_t)job->needs.count;
    }
    for (size_t i = 0; i < job->needs.count; i++) {
        const struct need *need = &job->needs.items[i];
        if (need->resource->limits || need->demand > need->resource->spec->limit)
            job->may_exceed = true;
    }
}

const struct need *job_excessive_need(const struct sched *sched, const struct sched_job *job,
                                      uint32_t node)
{
    unsigned level = sched->model.tree->nodes[node].level;
    for (uint32_t i = job->needs_start[level]; i < job->needs_start[level + 1]; i++)
        if (job->needs.items[i].demand > resource_limit(sched, job->needs.items[i].resource, node))
            return &job->needs.items[i];
    return NULL;
}

static void explain_infeasible(const struct sched *sched, struct sched_job *job, uint32_t node)
{
    const struct need *need;
    while (!(need = job_excessive_need(sched, job, node)))
        node = sched->model.tree->nodes[node].parent;
    job->infeasible_reason =
        xformat("a task needs %s of \"%s\", but the limit on \"%s\" is %s",
                amount_format(need->demand).text, need->resource->spec->name,
                tree_name(sched->model.tree, node),
                amount_format(resource_limit(sched, need->resource, node)).text);
}

/* What a node, given the path above it, allows of the tasks at or below it. */
static uint8_t extend_path(const struct sched *sched, const struct sched_job *job, uint32_t node,
                           uint8_t path)
{
    const struct tree *tree = sched->model.tree;
    if (!path || !tree->nodes[node].enabled ||
        (job->spec->admits && !job->spec->admits(job->spec, tree, node)))
        return 0;
    return job->may_exceed && job_excessive_need(sched, job, node) ? TASK_IN_JOB : path;
}

/* Walks down the tree, marking the tasks that the job has, those that can ever fit and those that
 * are eligible. It takes one pass, since the loop waits for it and the nodes may be millions. */
static void find_tasks(const struct sched *sched, struct sched_job *job)
{
    const struct tree *tree = sched->model.tree;
    unsigned level = job->spec->level;
    uint32_t first_leaf = tree->level_start[level];
    uint8_t *paths = xcalloc(first_leaf, 1);
    uint8_t whole_job = job->spec->infeasible ? TASK_IN_JOB : TASK_IN_JOB | TASK_FEASIBLE;
    struct bitset open;
    bitset_init(&open, tree_level_size(tree, level));
    bitset_init(&job->usable, tree_level_size(tree, level));
    for (uint32_t i = 0; i < tree->level_start[level + 1]; i++) {
        const struct node *node = &tree->nodes[i];
        if (i + LOOK_AHEAD < tree->count)
            __builtin_prefetch(&job->tasks[node[LOOK_AHEAD].name]);
        uint8_t path = extend_path(sched, job, i, i ? paths[node->parent] : whole_job);
        if (path && (i < first_leaf ? node->unlisted : node->contested) && !job->counts.unlisted++)
            job->first_unlisted = i;
        if (i < first_leaf)
            paths[i] = path;
        if (i < first_leaf || node->foreign)
            continue;
        uint8_t *task = &job->tasks[node->name];
        *task |= path;
        if (!(path & TASK_FEASIBLE))
            continue;
        bitset_add(&job->usable, i - first_leaf);
        if ((*task & TASK_STATE_MASK) == TASK_WAITING && task_is_unhindered(job, node->name)) {
            *task |= TASK_ELIGIBLE;
            bitset_add(&open, i - first_leaf);
        }
    }
    frontier_init(&job->frontier, tree, level, open);
    free(paths);
}

static void count_tasks(const struct sched *sched, struct sched_job *job)
{
    int alike[2 * TASK_ELIGIBLE] = {0};
    for (uint32_t name = 0; name < sched->model.tree->names.count; name++)
        alike[job->tasks[name]]++;
    for (unsigned task = 0; task < COUNT_OF(alike); task++)
        if (alike[task])
            task_count(job, (uint8_t)task, alike[task]);
}

static void find_infeasible_example(const struct sched *sched, struct sched_job *job)
{
    const struct tree *tree = sched->model.tree;
    for (uint32_t i = tree->level_start[job->spec->level];
         i < tree->level_start[job->spec->level + 1]; i++) {
        if ((job->tasks[tree->nodes[i].name] & (TASK_IN_JOB | TASK_FEASIBLE)) != TASK_IN_JOB)
            continue;
        for (uint32_t node = i; node != NO_NODE; node = tree->nodes[node].parent) {
            if (job_excessive_need(sched, job, node)) {
                explain_infeasible(sched, job, node);
                return;
            }
        }
    }
}

static void derive(struct sched *sched, struct sched_job *job)
{
    link_dependencies(sched, job);
    job->has_level = job->spec->level <= MAX_LEVELS;
    if (!job->has_level)
        return;
    list_needs(sched, job);
    find_tasks(sched, job);
    count_tasks(sched, job);
    if (job->spec->infeasible)
        replace_string(&job->infeasible_reason, job->spec->infeasible);
    else if (job->may_exceed)
        find_infeasible_example(sched, job);
}

void sched_configure(struct sched *sched, const struct model *model)
{
    sched->reserver = NULL;
    carry_over(sched, model->tree);
    resources_free(sched);
    struct model earlier = sched->model;
    sched->model = *model;
    resources_build(sched);

    sched->jobs.count = 0;
    for (size_t i = 0; i < model->job_count; i++) {
        struct sched_job *job = job_find_or_add(sched, model->jobs[i]->name);
        job->spec = model->jobs[i];
        ARRAY_PUSH(sched->jobs, job);
    }
    for (uint32_t i = sched->jobs_by_name.count; i-- > 0;) {
        struct sched_job *job = map_value(&sched->jobs_by_name, i);
        if (!job->spec && !job->counts.states[TASK_RUNNING])
            job_forget(sched, job);
    }
    recount_runs(sched, &earlier);
    for (size_t i = 0; i < sched->jobs.count; i++)
        derive(sched, sched->jobs.items[i]);
    sched->candidates =
        xreallocarray(sched->candidates, model->job_count, sizeof *sched->candidates);
    sched->choices = xreallocarray(sched->choices, model->job_count, sizeof *sched->choices);
}
