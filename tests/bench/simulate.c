/* Runs a scheduler on a made-up workload with an in-memory runner, and prints what it measured as
 * JSON. scheduler.py describes the method.
 *
 *   simulate cost JOBS POLICY GLOBAL_LIMIT DECISIONS LIMIT CHILDREN:LIMIT...
 *   simulate core|brute JOBS MEAN_MS WARM_UP_MS WINDOW_MS LIMIT CHILDREN:LIMIT...
 *
 * The last arguments are the instance's limit, and then the levels from the top down. */
#include "common/base/hash.h"
#include "tests/bench/contender.h"

#include <stdio.h>
#include <time.h>

#define MILLISECOND INT64_C(1000000)
#define SECOND (1000 * MILLISECOND)

struct running {
    int64_t ends_at;
    void *task;
};

/* Times are nanoseconds. */
struct simulation {
    const struct contender *contender;
    void *scheduler;
    int64_t mean_duration;
    uint64_t random_state;
    struct running *heap; /* from index 1, the soonest end first */
    uint32_t running, slots;
    uint64_t started, finished, rounds;
    int64_t now;
    bool real_time;
    int64_t clock_offset; /* from the monotonic clock to ours, in real time */
};

static void require(bool condition, const char *failure)
{
    if (!condition) {
        fprintf(stderr, "simulate: %s\n", failure);
        exit(EXIT_FAILURE);
    }
}

static int64_t read_clock(clockid_t clock)
{
    struct timespec time;
    clock_gettime(clock, &time);
    return time.tv_sec * SECOND + time.tv_nsec;
}

static int64_t current_time(struct simulation *simulation)
{
    if (simulation->real_time)
        simulation->now = read_clock(CLOCK_MONOTONIC) + simulation->clock_offset;
    return simulation->now;
}

void simulation_start(struct simulation *simulation, void *task)
{
    require(simulation->running < simulation->slots, "more tasks run than there are slots");
    double share = hash_fraction(random_next(&simulation->random_state));
    int64_t ends_at =
        current_time(simulation) + (int64_t)(2 * share * (double)simulation->mean_duration);
    struct running *heap = simulation->heap;
    size_t at = ++simulation->running;
    for (; at > 1 && heap[at / 2].ends_at > ends_at; at /= 2)
        heap[at] = heap[at / 2];
    heap[at] = (struct running){ends_at, task};
    simulation->started++;
}

static void finish_soonest(struct simulation *simulation)
{
    struct running *heap = simulation->heap;
    void *task = heap[1].task;
    struct running last = heap[simulation->running--];
    size_t at = 1;
    for (size_t child; (child = 2 * at) <= simulation->running; at = child) {
        child += child < simulation->running && heap[child + 1].ends_at < heap[child].ends_at;
        if (heap[child].ends_at >= last.ends_at)
            break;
        heap[at] = heap[child];
    }
    heap[at] = last;
    simulation->contender->finish(simulation->scheduler, task);
    simulation->finished++;
}

/* Tells the scheduler of every task that has ended, and lets it start others. */
static void run_round(struct simulation *simulation)
{
    int64_t now = current_time(simulation);
    const struct contender *contender = simulation->contender;
    while (simulation->running && simulation->heap[1].ends_at <= now) {
        finish_soonest(simulation);
        if (contender->follows_each_end)
            contender->schedule(simulation->scheduler, simulation);
    }
    if (!contender->follows_each_end)
        contender->schedule(simulation->scheduler, simulation);
    simulation->rounds++;
}

static void run_in_real_time(struct simulation *simulation, int64_t duration)
{
    for (int64_t end = current_time(simulation) + duration; simulation->now < end;) {
        require(simulation->running, "the tasks ran out");
        int64_t wake = simulation->heap[1].ends_at - simulation->clock_offset;
        if (simulation->heap[1].ends_at > simulation->now)
            clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME,
                            &(struct timespec){wake / SECOND, wake % SECOND}, NULL);
        run_round(simulation);
    }
}

/* One task ends at a time, so no decision shares its cost with another. */
static void run_decisions(struct simulation *simulation, uint64_t count)
{
    for (uint64_t end = simulation->started + count;
         simulation->started < end && simulation->running;) {
        simulation->now = simulation->heap[1].ends_at;
        run_round(simulation);
    }
}

static struct simulation begin(const struct contender *contender, struct workload *workload,
                               int64_t mean_duration)
{
    workload_build(workload);
    struct simulation simulation = {.contender = contender,
                                    .scheduler = contender->create(workload),
                                    .mean_duration = mean_duration,
                                    .slots = workload_slots(workload)};
    simulation.heap = xcalloc(simulation.slots + 1, sizeof *simulation.heap);
    contender->schedule(simulation.scheduler, &simulation);
    require(simulation.running == simulation.slots, "slots were left free");
    return simulation;
}

static void check_records(const struct simulation *simulation)
{
    require(simulation->contender->count_done(simulation->scheduler) == simulation->finished,
            "the scheduler and the runner disagree on what is done");
}

static void measure_cost(struct workload *workload, uint64_t decisions)
{
    struct simulation simulation = begin(&contender_core, workload, SECOND);
    uint64_t before = simulation.started;
    int64_t cpu = read_clock(CLOCK_THREAD_CPUTIME_ID);
    run_decisions(&simulation, decisions);
    cpu = read_clock(CLOCK_THREAD_CPUTIME_ID) - cpu;
    check_records(&simulation);
    require(simulation.running || simulation.finished == workload_task_count(workload),
            "some tasks never ran");
    printf("{\"nanoseconds\": %f}\n", (double)cpu / (double)(simulation.started - before));
}

static void measure_throughput(const struct contender *contender, struct workload *workload,
                               int64_t mean_duration, int64_t warm_up, int64_t window)
{
    struct simulation simulation = begin(contender, workload, mean_duration);
    double ideal_rate = simulation.slots / (double)mean_duration;
    double lead = ideal_rate * ((double)warm_up + (double)window / 2);
    while ((double)simulation.finished + lead < (double)workload_task_count(workload) / 2) {
        simulation.now += mean_duration / 20;
        run_round(&simulation);
    }
    simulation.real_time = true;
    simulation.clock_offset = simulation.now - read_clock(CLOCK_MONOTONIC);
    run_in_real_time(&simulation, warm_up);

    struct simulation before = simulation;
    int64_t cpu = read_clock(CLOCK_THREAD_CPUTIME_ID);
    run_in_real_time(&simulation, window);
    cpu = read_clock(CLOCK_THREAD_CPUTIME_ID) - cpu;
    double elapsed = (double)(simulation.now - before.now);
    check_records(&simulation);
    printf("{\"share\": %f, \"cores\": %f, \"round_ms\": %f}\n",
           (double)(simulation.finished - before.finished) / elapsed / ideal_rate,
           (double)cpu / elapsed,
           (double)cpu / (double)(simulation.rounds - before.rounds) / MILLISECOND);
}

static uint32_t number(const char *text)
{
    return (uint32_t)strtoul(text, NULL, 10);
}

static struct workload read_shape(char **words)
{
    struct workload workload = {.limits[0] = number(*words), .policy = policies[0]};
    while (*++words) {
        require(workload.depth < MAX_LEVELS && strchr(*words, ':'), "a level is CHILDREN:LIMIT");
        workload.children[++workload.depth] = number(*words);
        workload.limits[workload.depth] = number(strchr(*words, ':') + 1);
    }
    return workload;
}

static const struct policy *find_policy(const char *name)
{
    const struct policy *const *policy = policies;
    while (*policy && strcmp((*policy)->name, name) != 0)
        policy++;
    require(*policy, "there is no such policy");
    return *policy;
}

int main(int argc, char **argv)
{
    require(argc >= 8, "see the first lines of tests/bench/simulate.c for the arguments");
    struct workload workload = read_shape(argv + 6);
    workload.job_count = number(argv[2]);
    if (strcmp(argv[1], "cost") == 0) {
        workload.policy = find_policy(argv[3]);
        workload.global_limit = number(argv[4]);
        measure_cost(&workload, number(argv[5]));
    } else {
        measure_throughput(strcmp(argv[1], "brute") == 0 ? &contender_brute : &contender_core,
                           &workload, number(argv[3]) * MILLISECOND, number(argv[4]) * MILLISECOND,
                           number(argv[5]) * MILLISECOND);
    }
    return EXIT_SUCCESS;
}
