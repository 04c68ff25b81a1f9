/* The real scheduler against the brute-force one, over random trees, jobs, limits, failures and
 * config changes. BISTRO_SEED=N runs that one seed, and BISTRO_SEEDS=N the first N. */
#include "tests/unit/unit.h"
#include "tests/unit/world.h"

#include <inttypes.h>

enum { EVENTS = 250, USUAL_SEEDS = 400 };

struct trial {
    uint64_t seed;
    struct world world;
    int64_t now;
    int64_t last_turn[BRUTE_JOBS], starts;
};

#define CHECK(trial, condition) check(trial, condition, #condition, __LINE__)

static void check(const struct trial *trial, bool holds, const char *text, int line)
{
    if (!holds)
        fail_msg("BISTRO_SEED=%" PRIu64 ", line %d: %s", trial->seed, line, text);
}

static int number_in(const char *name)
{
    return (int)strtol(name + 1, NULL, 10);
}

/* The node on which the brute-force scheduler would start a task of this job, or -1. */
static int first_startable(const struct world *world, int job)
{
    int first = -1;
    for (int node = 0; node < world->brute.node_count; node++)
        if (brute_can_start(&world->brute, job, node) &&
            (first < 0 || (world->order == ORDER_LEXICOGRAPHIC &&
                           world->brute.nodes[node].name < world->brute.nodes[first].name)))
            first = node;
    return first;
}

static bool has_path(const struct brute *brute, int node, const struct run *run)
{
    if (brute->nodes[node].level + 1 != (int)run->path.count)
        return false;
    for (; node >= 0; node = brute->nodes[node].parent)
        if (brute->nodes[node].name != number_in(run->path.items[brute->nodes[node].level]))
            return false;
    return true;
}

static void check_policy(const struct trial *trial, int chosen)
{
    const struct world *world = &trial->world;
    const struct brute_job *jobs = world->brute.jobs;
    for (int rival = 0; rival < BRUTE_JOBS; rival++) {
        if (first_startable(world, rival) < 0)
            continue;
        if (world->policy == &policy_roundrobin)
            CHECK(trial, trial->last_turn[chosen] <= trial->last_turn[rival]);
        else if (world->policy == &policy_ranked_priority)
            CHECK(trial, jobs[chosen].priority >= jobs[rival].priority);
        else if (world->policy == &policy_long_tail)
            CHECK(trial, brute_counts(&world->brute, chosen).eligible <=
                             brute_counts(&world->brute, rival).eligible);
        else
            CHECK(trial, jobs[chosen].priority > 0 || jobs[rival].priority == 0);
    }
}

/* The demands come from the brute-force side. Only the choice of IDs is taken from the real run. */
static void record_start(struct trial *trial, struct run *real, int job)
{
    struct brute *brute = &trial->world.brute;
    struct brute_run *run = &brute->runs[brute->run_count++];
    *run = (struct brute_run){.job = job, .level = brute->jobs[job].level, .real = real};
    for (size_t i = 0; i < real->holdings.count; i++) {
        const struct holding *holding = &real->holdings.items[i];
        for (size_t j = 0; j < holding->ids.count; j++)
            run->shares[holding->depth][number_in(holding->resource_name)]
                       [holding->ids.items[j][0] - '0'] +=
                holding->held / (amount)holding->ids.count;
    }
    for (int level = 0; level <= run->level; level++) {
        int name = run->names[level] = number_in(real->path.items[level]);
        for (int resource = 0; resource < BRUTE_RESOURCES; resource++) {
            amount held = run->held[level][resource] =
                brute->resources[level][resource].exists ? brute->jobs[job].demands[level][resource]
                                                         : 0;
            amount limit = brute_limit(brute, level, resource, name);
            amount shared = 0;
            CHECK(trial, !held || brute_used(brute, level, resource, name, -1) <= limit);
            for (int id = 0; id < BRUTE_IDS; id++) {
                shared += run->shares[level][resource][id];
                CHECK(trial, !run->shares[level][resource][id] ||
                                 (id < limit / AMOUNT_ONE &&
                                  brute_used(brute, level, resource, name, id) <= AMOUNT_ONE));
            }
            CHECK(trial, shared == (brute->resources[level][resource].indexed ? held : 0));
        }
    }
    brute->states[job][run->level][run->names[run->level]] = TASK_RUNNING;
    trial->last_turn[job] = ++trial->starts;
}

static void check_start(struct trial *trial, struct run *real)
{
    const struct world *world = &trial->world;
    int job = number_in(sched_job_name(real->job));
    bool is_allowed = false;
    for (int node = 0; node < world->brute.node_count; node++)
        is_allowed = is_allowed || (has_path(&world->brute, node, real) &&
                                    brute_can_start(&world->brute, job, node));
    /* So it is not running, done, failed or in backoff, and all that it needs is free. */
    CHECK(trial, is_allowed);
    /* A reservation rightly passes tasks over. */
    if (!world->reserving) {
        CHECK(trial, world->order == ORDER_RANDOM ||
                         has_path(&world->brute, first_startable(world, job), real));
        check_policy(trial, job);
    }
    record_start(trial, real, job);
}

static void check_nothing_is_left(struct trial *trial)
{
    const struct world *world = &trial->world;
    const struct sched_job *reserver = sched_reserver(world->sched);
    bool anything_is_held = false;
    for (int i = 0; i < world->brute.run_count; i++)
        anything_is_held = anything_is_held || !world->brute.runs[i].released;
    CHECK(trial, !reserver || (world->reserving && anything_is_held));
    for (int job = 0; job < BRUTE_JOBS; job++) {
        const struct sched_job *real = sched_find_job(world->sched, world_job_name(job).text);
        if (!real)
            trial->last_turn[job] = 0;
        if (!world->brute.jobs[job].exists)
            continue;
        struct job_counts expected = brute_counts(&world->brute, job);
        CHECK(trial, first_startable(world, job) < 0 || (reserver && reserver != real));
        CHECK(trial, memcmp(&expected, sched_counts(real), sizeof expected) == 0);
    }
}

static void end_a_run(struct trial *trial)
{
    static const enum task_state outcomes[] = {TASK_DONE,    TASK_DONE,    TASK_FAILED,
                                               TASK_BACKOFF, TASK_BACKOFF, TASK_RESTING,
                                               TASK_WAITING, TASK_WAITING};
    struct world *world = &trial->world;
    struct brute_run *run = &world->brute.runs[world_draw(world, world->brute.run_count)];
    if (!run->released && world_draw(world, 2)) {
        run->released = true;
        sched_release(world->sched, run->real);
        return;
    }
    enum task_state state = outcomes[world_draw(world, COUNT_OF(outcomes))];
    int64_t due = trial->now + 1 + world_draw(world, 20);
    world->brute.states[run->job][run->level][run->names[run->level]] = state;
    world->brute.due[run->job][run->level][run->names[run->level]] = due;
    sched_finish(world->sched, run->real, state, due);
    *run = world->brute.runs[--world->brute.run_count];
}

static void end_runs(struct trial *trial, int most)
{
    while (most-- > 0 && trial->world.brute.run_count)
        end_a_run(trial);
}

/* With forgiven at -1, only the waits that are due end. */
static void end_waits(struct trial *trial, int forgiven)
{
    struct world *world = &trial->world;
    sched_advance(world->sched, trial->now);
    for (int i = 0; i < BRUTE_JOBS * BRUTE_LEVELS * BRUTE_NAMES; i++) {
        int job = i / (BRUTE_LEVELS * BRUTE_NAMES);
        int level = i / BRUTE_NAMES % BRUTE_LEVELS;
        int name = i % BRUTE_NAMES;
        enum task_state *state = &world->brute.states[job][level][name];
        if ((*state == TASK_BACKOFF || *state == TASK_RESTING) &&
            world->brute.due[job][level][name] <= trial->now)
            *state = TASK_WAITING;
        if (job == forgiven && world->brute.jobs[job].exists &&
            (*state == TASK_BACKOFF || *state == TASK_FAILED)) {
            *state = TASK_WAITING;
            sched_set_state(world->sched, sched_find_job(world->sched, world_job_name(job).text),
                            world_node_name(level, name).text, TASK_WAITING, 0);
        }
    }
}

static int64_t run_trial(uint64_t seed)
{
    struct trial *trial = xcalloc(1, sizeof *trial);
    struct world *world = &trial->world;
    trial->seed = seed;
    world_init(world, seed);
    for (int event = 0; event < EVENTS; event++) {
        for (struct run *run; (run = sched_next(world->sched, trial->now));)
            check_start(trial, run);
        check_nothing_is_left(trial);
        int kind = world_draw(world, 100);
        if (kind < 75 && world->brute.run_count)
            end_runs(trial, kind < 15 ? 3 : 1);
        else if (kind % 3 == 0)
            world_change(world, kind % 27 == 0);
        else
            trial->now += world_draw(world, 8);
        end_waits(trial, kind >= 97 ? world_draw(world, BRUTE_JOBS) : -1);
    }
    int64_t starts = trial->starts;
    world_free(world);
    free(trial);
    return starts;
}

static void the_scheduler_agrees_with_brute_force(void **state)
{
    const char *one = getenv("BISTRO_SEED");
    const char *many = getenv("BISTRO_SEEDS");
    uint64_t first = one ? strtoull(one, NULL, 10) : 1;
    uint64_t count = one ? 1 : many ? strtoull(many, NULL, 10) : USUAL_SEEDS;
    int64_t starts = 0;
    for (uint64_t seed = first; seed < first + count; seed++)
        starts += run_trial(seed);
    /* Worlds in which nothing could start would check nothing. */
    assert_true(one || starts > 30 * (int64_t)count);
}

SUITE(suite_sched_property, TEST(the_scheduler_agrees_with_brute_force));
