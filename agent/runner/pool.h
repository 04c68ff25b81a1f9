/* The local runner's state, shared by local.c, pool.c and watchdog.c only. */
#pragma once

#include "agent/runner/io_priority.h"
#include "agent/runner/runner.h"

#include <sys/queue.h>
#include <sys/types.h>

/* These numbers are part of the handover. */
enum keeper_state {
    KEEPER_IDLE = 0,
    KEEPER_BUSY = 1,
    /* It died with a task, or was given up: the tree must go, and then the cancel command run. */
    KEEPER_CLEARING = 2,
    KEEPER_RETIRED = 3, /* waiting to be reaped */
};

/* When a keeper's task should be gone, and why. */
struct overdue {
    struct timer *timer; /* NULL while the task may run on */
    int64_t at_ms;
    enum kill_reason reason;
    bool pinged;
};

/* The agent's end of one keeper. While it has a task, it is also that task's execution. */
struct keeper {
    struct pool *pool;
    enum keeper_state state;
    pid_t pid; /* unreaped, or 0 */
    int fd;
    struct event *readable;
    struct timer *timer;
    void *task;   /* NULL for a cancel command that a previous agent owed */
    char *record; /* the path of its task's record, if that has a cancel command */
    bool stuck;
    bool outdated; /* it runs the program from before an upgrade, so it gets no other task */
    int64_t hung_up_ms;
    struct overdue overdue;
    TAILQ_ENTRY(keeper) link;
};

struct pool {
    struct runner runner;
    struct event_base *base;
    struct runner_events events;
    char *data_dir, *records;
    char *own_cgroup, *cgroup; /* NULL without cgroups */
    struct strings controllers;
    struct disk_survey disks;
    /* Every keeper holds a copy of this descriptor, so the lock lasts until the last has exited. */
    int lock_fd;
    bool cleared; /* the previous agent's processes are gone */
    bool ready, paused;
    struct timer *recovery_timer, *clearing_timer;
    int64_t next_look_ms;         /* for stopped keepers of the previous agent */
    TAILQ_HEAD(, keeper) keepers; /* the idle ones first, most recently used in front */
    char *buffer;
};

/* A keeper with no process yet. */
struct keeper *keeper_new(struct pool *pool);
/* Sends a start or cancel message, after starting the keeper's process if need be. */
bool keeper_assign(struct keeper *keeper, const struct buf *message, struct error *error);
/* Has a new keeper run the cancel command in a record. Takes over the path. */
void keeper_owe_cancel(struct pool *pool, char *record);
void keeper_listen(struct keeper *keeper);
/* Ends the keeper and its task without its help. */
void keeper_clear(struct keeper *keeper);
void keeper_retire(struct keeper *keeper);
void keeper_free(struct keeper *keeper);
/* The clearing timer's callback. */
void pool_clear_keepers(void *context);
