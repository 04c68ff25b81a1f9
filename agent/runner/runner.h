/* Runs tasks through a pool of keepers. To the rest of the agent it is start, kill and result. */
#pragma once

#include "agent/runner/launch.h"
#include "common/os/loop.h"

struct runner;
/* The agent's end of one keeper. It is the handle of a task from its start to its result. */
struct keeper;

struct runner_events {
    /* Returns false to hear no more from that task for a moment. */
    bool (*output)(void *task, enum stream stream, int64_t time_ms, const char *bytes,
                   size_t length);
    /* The task's whole tree is gone, and its cancel command, if one was due, has run. */
    void (*ended)(void *task, const struct result *result);
    /* The runner has become ready, or a task has become stuck. */
    loop_callback *changed;
    void *context;
};

/* handover is what runner_save() wrote before an upgrade, or empty. */
struct runner *runner_new(struct event_base *base, const char *data_dir, bool use_cgroups,
                          struct runner_events events, struct wire handover, struct error *error);
/* False until every task of the previous agent is gone, and every cancel command it owed has run.
 */
bool runner_is_ready(const struct runner *runner);
/* The cgroup that holds the keepers, or NULL. */
const char *runner_cgroup(const struct runner *runner);
/* Once it is ready: whether there is a cgroup controller for one of a launch's controls. */
bool runner_can_apply(const struct runner *runner, const char *control);
/* Running tasks are left to their keepers, which end them. */
void runner_free(struct runner *runner);

/* Returns NULL with failure's ending and message set; the message points into error. */
struct keeper *runner_start(struct runner *runner, const struct launch *launch, void *task,
                            struct result *failure, struct error *error);
/* Sends the signal, or with 0 the one that it was launched with, to the task's tree, and KILL after
 * wait_ms. A second call can only hurry it. */
void runner_kill(struct keeper *keeper, enum kill_reason reason, int signal, int64_t wait_ms);
/* Whether part of the task has survived KILL. */
bool runner_is_stuck(const struct keeper *keeper);

/* For an upgrade: stops or resumes listening to the keepers. */
void runner_pause(struct runner *runner, bool paused);
/* Describes the keepers, and appends the descriptors that must stay open across the exec. */
typedef ARRAY(int) fd_list;
void runner_save(const struct runner *runner, struct buf *handover, fd_list *fds);
/* A keeper's number stays the same across an upgrade. */
int64_t runner_keeper_number(const struct keeper *keeper);
/* Gives a keeper that was handed over its task back. */
struct keeper *runner_reclaim(struct runner *runner, int64_t number, void *task);
