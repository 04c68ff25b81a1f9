/* Brute force, as fast as it can fairly be made: each pass visits every leaf, but in flat arrays,
 * in the order of memory and with no names. Since all jobs demand the same, it skips the tasks of a
 * leaf whose path is full. It starts a task the moment that it finds one, and the jobs take turns.
 * It knows neither policies nor the global resource. */
#include "tests/bench/contender.h"

enum { WAITING, RUNNING, DONE };

struct brute {
    uint32_t first_leaf, leaf_count, job_count, turn;
    uint32_t *parents, *room; /* by node */
    uint8_t *states;          /* by leaf, then job */
};

static void *create(const struct workload *workload)
{
    const struct tree *tree = workload->model.tree;
    struct brute *brute = xcalloc(1, sizeof *brute);
    *brute = (struct brute){.first_leaf = tree->level_start[workload->depth],
                            .leaf_count = tree_level_size(tree, workload->depth),
                            .job_count = workload->job_count,
                            .parents = xcalloc(tree->count, sizeof *brute->parents),
                            .room = xcalloc(tree->count, sizeof *brute->room),
                            .states = xcalloc(workload_task_count(workload), 1)};
    for (uint32_t node = 0; node < tree->count; node++) {
        uint32_t limit = workload->limits[tree->nodes[node].level];
        brute->parents[node] = tree->nodes[node].parent;
        brute->room[node] = limit ? limit : UINT32_MAX;
    }
    return brute;
}

static bool fits(const struct brute *brute, uint32_t node)
{
    while (node != NO_NODE && brute->room[node])
        node = brute->parents[node];
    return node == NO_NODE;
}

static void charge(struct brute *brute, uint32_t node, int tasks)
{
    for (; node != NO_NODE; node = brute->parents[node])
        brute->room[node] -= (uint32_t)tasks;
}

static void fill_leaf(struct brute *brute, uint32_t leaf, struct simulation *simulation)
{
    uint8_t *states = brute->states + (size_t)leaf * brute->job_count;
    for (uint32_t i = 0; i < brute->job_count && fits(brute, brute->first_leaf + leaf); i++) {
        uint8_t *state = &states[brute->turn];
        brute->turn = brute->turn + 1 < brute->job_count ? brute->turn + 1 : 0;
        if (*state == WAITING) {
            *state = RUNNING;
            charge(brute, brute->first_leaf + leaf, 1);
            simulation_start(simulation, state);
        }
    }
}

static void schedule(void *self, struct simulation *simulation)
{
    struct brute *brute = self;
    for (uint32_t leaf = 0; leaf < brute->leaf_count; leaf++)
        fill_leaf(brute, leaf, simulation);
}

static void finish(void *self, void *task)
{
    struct brute *brute = self;
    uint8_t *state = task;
    *state = DONE;
    charge(brute, brute->first_leaf + (uint32_t)((state - brute->states) / brute->job_count), -1);
}

static uint64_t count_done(const void *self)
{
    const struct brute *brute = self;
    uint64_t done = 0;
    for (size_t i = 0; i < (size_t)brute->leaf_count * brute->job_count; i++)
        done += brute->states[i] == DONE;
    return done;
}

const struct contender contender_brute = {false, create, schedule, finish, count_done};
