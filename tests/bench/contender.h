/* A scheduler, as the in-memory runner sees it. */
#pragma once

#include "tests/bench/workload.h"

struct simulation;
/* Runs a task from now; the contender's finish() gets it back. */
void simulation_start(struct simulation *simulation, void *task);

struct contender {
    /* It schedules after each end, as the agent does; otherwise in passes, after all that are due.
     */
    bool follows_each_end;
    void *(*create)(const struct workload *workload);
    /* Starts every task that fits. */
    void (*schedule)(void *self, struct simulation *simulation);
    void (*finish)(void *self, void *task);
    /* By the scheduler's own records. */
    uint64_t (*count_done)(const void *self);
};

extern const struct contender contender_core, contender_brute;
