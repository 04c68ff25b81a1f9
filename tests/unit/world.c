#include "tests/unit/world.h"

#include "common/base/hash.h"

#include <stdio.h>

struct short_name world_node_name(int level, int name)
{
    return (struct short_name){
        {(char)('a' + level), (char)('0' + name / 10), (char)('0' + name % 10)}};
}

struct short_name world_job_name(int job)
{
    return (struct short_name){{'j', (char)('0' + job)}};
}

int world_draw(struct world *world, int count)
{
    return (int)(random_next(&world->random) % (uint64_t)count);
}

static bool one_in(struct world *world, int count)
{
    return world_draw(world, count) == 0;
}

/* Names are drawn from a small pool, so replicas are common, and nodes go and come back. */
static void draw_tree(struct world *world)
{
    struct brute *brute = &world->brute;
    int pool = 2 + world_draw(world, BRUTE_NAMES - 1);
    brute->nodes[0] = (struct brute_node){0, 0, -1, true};
    brute->node_count = 1;
    for (int tries = world_draw(world, BRUTE_NODES); tries > 0; tries--) {
        int parent = world_draw(world, brute->node_count);
        int level = brute->nodes[parent].level + 1;
        if (level < BRUTE_LEVELS)
            brute->nodes[brute->node_count++] =
                (struct brute_node){level, world_draw(world, pool), parent, !one_in(world, 15)};
    }
}

static amount draw_limit(struct world *world, bool indexed)
{
    if (one_in(world, 25))
        return 0;
    return indexed ? (1 + world_draw(world, BRUTE_IDS)) * AMOUNT_ONE
                   : (2 + world_draw(world, 9)) * AMOUNT_ONE / 2;
}

static void draw_resource(struct world *world, int level, int index)
{
    bool indexed = one_in(world, 3);
    struct brute_resource *resource = &world->brute.resources[level][index];
    *resource = (struct brute_resource){.exists = !one_in(world, 3), .indexed = indexed};
    resource->limit = draw_limit(world, indexed);
    resource->special_name = world_draw(world, 4) - 1;
    resource->special_limit = draw_limit(world, indexed);
}

static void draw_job(struct world *world, int index)
{
    static const amount demands[] = {0,    0,    0,          2500,       3333,
                                     5000, 7500, AMOUNT_ONE, AMOUNT_ONE, 2 * AMOUNT_ONE};
    struct brute_job *job = &world->brute.jobs[index];
    job->exists = !one_in(world, 6);
    job->runnable = !one_in(world, 10);
    job->level = one_in(world, 10) ? 0 : 1 + world_draw(world, BRUTE_LEVELS - 1);
    job->priority = world_draw(world, 4);
    job->depends_on = index && one_in(world, 4) ? world_draw(world, index) : -1;
    job->after_all = index && one_in(world, 8) ? world_draw(world, index) : -1;
    if (job->depends_on >= 0 && !one_in(world, 5))
        job->level = world->brute.jobs[job->depends_on].level;
    for (int level = 0; level < BRUTE_LEVELS; level++) {
        for (int resource = 0; resource < BRUTE_RESOURCES; resource++)
            job->demands[level][resource] = demands[world_draw(world, COUNT_OF(demands))];
        for (int name = 0; name < BRUTE_NAMES; name++)
            job->filtered[level][name] = one_in(world, 20);
    }
}

static struct tree *build_tree(struct world *world)
{
    struct draft draft;
    draft_init(&draft, world_node_name(0, 0).text);
    for (const struct brute_node *node = world->brute.nodes + 1;
         node < world->brute.nodes + world->brute.node_count; node++) {
        uint32_t added = draft_add(&draft, (uint32_t)node->parent,
                                   world_node_name(node->level, node->name).text);
        draft.nodes.items[added].enabled = node->enabled;
    }
    return tree_from_draft(&draft, world->order, random_next(&world->random));
}

static bool admits(const struct job_spec *spec, const struct tree *tree, uint32_t node)
{
    return !((const struct world_job *)spec)
                ->brute
                .filtered[tree->nodes[node].level][strtol(tree_name(tree, node) + 1, NULL, 10)];
}

static void add_resource(struct world_model *model, const struct brute_resource *from, int level,
                         int index)
{
    struct resource_spec *spec = xcalloc(1, sizeof *spec);
    *spec = (struct resource_spec){.name = xformat("%c%d", 'a' + level, index),
                                   .level = (unsigned)level,
                                   .limit = from->limit,
                                   .default_demand = BRUTE_DEFAULT_DEMAND,
                                   .indexed = from->indexed};
    if (from->special_name >= 0)
        ARRAY_PUSH(spec->overrides,
                   (struct node_limit){xstrdup(world_node_name(level, from->special_name).text),
                                       from->special_limit});
    ARRAY_PUSH(model->resources, spec);
}

static void add_job(const struct world *world, struct world_model *model, int index)
{
    struct world_job *job = xcalloc(1, sizeof *job);
    job->brute = world->brute.jobs[index];
    job->spec = (struct job_spec){
        .name = xstrdup(world_job_name(index).text),
        .runnable = job->brute.runnable,
        .level = (unsigned)job->brute.level,
        .priority = job->brute.priority,
        .demands = xcalloc(model->resources.count, sizeof(amount)),
        .reserve_after_ms = world->reserving && index % 2 ? 5 : -1,
        .admits = admits,
    };
    for (size_t i = 0; i < model->resources.count; i++)
        job->spec.demands[i] = job->brute.demands[model->resources.items[i]->level]
                                                 [model->resources.items[i]->name[1] - '0'];
    if (job->brute.depends_on >= 0)
        strings_add(&job->spec.depends_on, world_job_name(job->brute.depends_on).text);
    if (job->brute.after_all >= 0)
        strings_add(&job->spec.after_all, world_job_name(job->brute.after_all).text);
    ARRAY_PUSH(model->jobs, job);
}

static void free_model(struct world_model *model)
{
    for (size_t i = 0; i < model->resources.count; i++) {
        struct resource_spec *spec = model->resources.items[i];
        for (size_t j = 0; j < spec->overrides.count; j++)
            free(spec->overrides.items[j].node);
        ARRAY_FREE(spec->overrides);
        free(spec->name);
        free(spec);
    }
    for (size_t i = 0; i < model->jobs.count; i++) {
        struct job_spec *spec = &model->jobs.items[i]->spec;
        strings_free(&spec->depends_on);
        strings_free(&spec->after_all);
        free(spec->demands);
        free(spec->name);
        free(spec);
    }
    ARRAY_FREE(model->resources);
    ARRAY_FREE(model->jobs);
}

/* The scheduler forgets a job that is gone, and the agent then reloads it from the store. */
static void restore_job(struct world *world, int index)
{
    struct sched_job *job = sched_find_job(world->sched, world_job_name(index).text);
    for (int level = 0; level < BRUTE_LEVELS; level++) {
        for (int name = 0; name < BRUTE_NAMES; name++) {
            enum task_state state = world->brute.states[index][level][name];
            if (state == TASK_DONE)
                sched_restore_done(world->sched, job, world_node_name(level, name).text);
            else
                sched_set_state(world->sched, job, world_node_name(level, name).text, state,
                                world->brute.due[index][level][name]);
        }
    }
    sched_end_restoring(world->sched, job);
}

static void configure(struct world *world, struct tree *tree)
{
    struct world_model model = {0};
    bool is_new[BRUTE_JOBS] = {false};
    for (int level = 0; level < BRUTE_LEVELS; level++)
        for (int index = 0; index < BRUTE_RESOURCES; index++)
            if (world->brute.resources[level][index].exists)
                add_resource(&model, &world->brute.resources[level][index], level, index);
    for (int index = 0; index < BRUTE_JOBS; index++) {
        is_new[index] = world->brute.jobs[index].exists &&
                        !sched_find_job(world->sched, world_job_name(index).text);
        if (world->brute.jobs[index].exists)
            add_job(world, &model, index);
    }
    sched_configure(world->sched, &(struct model){
                                      tree,
                                      world->policy,
                                      (const struct resource_spec *const *)model.resources.items,
                                      model.resources.count,
                                      (const struct job_spec *const *)model.jobs.items,
                                      model.jobs.count,
                                  });
    free_model(&world->model);
    if (tree != world->tree)
        tree_free(world->tree);
    world->model = model;
    world->tree = tree;
    for (int index = 0; index < BRUTE_JOBS; index++)
        if (is_new[index])
            restore_job(world, index);
}

static bool has_resource(const struct world *world, int index)
{
    return world->brute.resources[index / BRUTE_RESOURCES][index % BRUTE_RESOURCES].exists;
}

void world_change(struct world *world, bool everything)
{
    bool existed[BRUTE_LEVELS * BRUTE_RESOURCES];
    for (int index = 0; index < BRUTE_LEVELS * BRUTE_RESOURCES; index++) {
        existed[index] = has_resource(world, index);
        if (everything || one_in(world, 6))
            draw_resource(world, index / BRUTE_RESOURCES, index % BRUTE_RESOURCES);
    }
    for (int index = 0; index < BRUTE_JOBS; index++)
        if (everything || one_in(world, 5))
            draw_job(world, index);
    world->policy = policies[world_draw(world, 4)];
    bool new_tree = everything || one_in(world, 3);
    if (new_tree) {
        world->order = (enum node_order)world_draw(world, 3);
        draw_tree(world);
    }
    configure(world, new_tree ? build_tree(world) : world->tree);
    for (int index = 0; index < BRUTE_LEVELS * BRUTE_RESOURCES; index++)
        if (has_resource(world, index))
            brute_count_running(&world->brute, index / BRUTE_RESOURCES, index % BRUTE_RESOURCES,
                                !existed[index]);
}

void world_init(struct world *world, uint64_t seed)
{
    *world = (struct world){.random = seed, .sched = sched_new(seed), .reserving = seed % 5 == 0};
    world_change(world, true);
}

void world_free(struct world *world)
{
    sched_free(world->sched);
    free_model(&world->model);
    tree_free(world->tree);
}
