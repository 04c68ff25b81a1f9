/* Takes in a new model: carries the states over by name, and derives everything else afresh. */
#include "agent/sched/internal.h"

void job_clear_derived(struct sched_job *job)
{
    job->spec = NULL;
    job->has_level = job->lacks_prerequisite = false;
    job->reserve_cursor = 0;
    job->counts = (struct job_counts){.states[TASK_RUNNING] = job->counts.states[TASK_RUNNING]};
    bitset_free(&job->usable);
    frontier_free(&job->frontier);
    ARRAY_FREE(job->needs);
    ARRAY_FREE(job->prerequisites);
    ARRAY_FREE(job->dependents);
    ARRAY_FREE(job->after_all);
    replace_string(&job->infeasible_reason, NULL);
}

/* moved[i] is the new index of the old tree's name i, or MAP_NONE. */
static void move_states(struct sched_job *job, const struct tree *from, const struct tree *to,
                        const uint32_t *moved)
{
    uint8_t *tasks = xcalloc(to->names.count, 1);
    for (uint32_t i = job->absent.count; i-- > 0;) {
        uint32_t name = map_find(&to->names, map_key(&job->absent, i));
        if (name != MAP_NONE) {
            uint8_t *state = map_remove(&job->absent, map_key(&job->absent, i));
            tasks[name] = *state;
            free(state);
        }
    }
    for (uint32_t i = 0; i < from->names.count; i++) {
        uint8_t state = job->tasks[i] & TASK_STATE_MASK;
        if (moved[i] != MAP_NONE)
            tasks[moved[i]] = state;
        else if (state != TASK_WAITING)
            job_store_absent(job, map_key(&from->names, i), state);
    }
    free(job->tasks);
    job->tasks = tasks;
}

static void carry_states_over(struct sched *sched, const struct tree *to)
{
    const struct tree *from = sched->model.tree;
    if (!from)
        return;
    uint32_t *moved = xcalloc(from->names.count, sizeof *moved);
    for (uint32_t i = 0; i < from->names.count; i++)
        moved[i] = from == to ? i : map_find(&to->names, map_key(&from->names, i));
    for (uint32_t i = 0; i < sched->jobs_by_name.count; i++) {
        job_clear_derived(map_value(&sched->jobs_by_name, i));
        move_states(map_value(&sched->jobs_by_name, i), from, to, moved);
    }
    free(moved);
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

/* Walks down the tree, marking the tasks that the job has and those that can ever fit. */
static void find_tasks(const struct sched *sched, struct sched_job *job)
{
    const struct tree *tree = sched->model.tree;
    uint32_t first_leaf = tree->level_start[job->spec->level];
    uint8_t *paths = xcalloc(first_leaf, 1);
    bitset_init(&job->usable, tree_level_size(tree, job->spec->level));
    for (uint32_t i = 0; i < tree->level_start[job->spec->level + 1]; i++) {
        const struct node *node = &tree->nodes[i];
        uint8_t path = i ? paths[node->parent] : TASK_IN_JOB | TASK_FEASIBLE;
        if (!path || !node->enabled ||
            (job->spec->admits && !job->spec->admits(job->spec, tree, i)))
            continue;
        if (job_excessive_need(sched, job, i))
            path = TASK_IN_JOB;
        if (i < first_leaf) {
            paths[i] = path;
        } else if (!node->foreign) {
            job->tasks[node->name] |= path;
            bitset_put(&job->usable, i - first_leaf, path & TASK_FEASIBLE);
        }
    }
    free(paths);
}

static void count_tasks(const struct sched *sched, struct sched_job *job)
{
    const struct tree *tree = sched->model.tree;
    for (uint32_t i = tree->level_start[job->spec->level];
         i < tree->level_start[job->spec->level + 1]; i++) {
        uint8_t *task = &job->tasks[tree->nodes[i].name];
        if (tree->nodes[i].first_replica != i)
            continue;
        if ((*task & TASK_STATE_MASK) == TASK_WAITING &&
            task_is_unhindered(job, tree->nodes[i].name))
            *task |= TASK_ELIGIBLE;
        task_count(job, *task, 1);
    }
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

struct opening {
    const struct sched *sched;
    const struct sched_job *job;
};

static bool is_open(const void *context, uint32_t leaf)
{
    const struct opening *opening = context;
    return task_is_open(opening->sched, opening->job, leaf);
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
    find_infeasible_example(sched, job);
    frontier_init(&job->frontier, sched->model.tree, job->spec->level, is_open,
                  &(struct opening){sched, job});
}

void sched_configure(struct sched *sched, const struct model *model)
{
    sched->reserver = NULL;
    carry_states_over(sched, model->tree);
    resources_free(sched);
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
    for (size_t i = 0; i < sched->jobs.count; i++)
        derive(sched, sched->jobs.items[i]);
    sched->candidates =
        xreallocarray(sched->candidates, model->job_count, sizeof *sched->candidates);
    sched->choices = xreallocarray(sched->choices, model->job_count, sizeof *sched->choices);
}
