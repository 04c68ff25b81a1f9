/* The agent's own scheduler, called as the agent calls it. */
#include "agent/sched/sched.h"
#include "tests/bench/contender.h"

struct core {
    struct sched *sched;
    const struct model *model;
};

static void *create(const struct workload *workload)
{
    struct core *core = xcalloc(1, sizeof *core);
    *core = (struct core){sched_new(1), &workload->model};
    sched_configure(core->sched, core->model);
    return core;
}

static void schedule(void *self, struct simulation *simulation)
{
    struct core *core = self;
    sched_advance(core->sched, 0);
    for (struct run *run; (run = sched_next(core->sched, 0));)
        simulation_start(simulation, run);
}

static void finish(void *self, void *task)
{
    struct core *core = self;
    sched_release(core->sched, task);
    sched_finish(core->sched, task, TASK_DONE, 0);
}

static uint64_t count_done(const void *self)
{
    const struct core *core = self;
    uint64_t done = 0;
    for (size_t i = 0; i < core->model->job_count; i++)
        done += sched_counts(sched_find_job(core->sched, core->model->jobs[i]->name))
                    ->states[TASK_DONE];
    return done;
}

const struct contender contender_core = {true, create, schedule, finish, count_done};
