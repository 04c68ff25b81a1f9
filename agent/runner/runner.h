/* A runner carries out tasks somewhere. To the rest of the agent it is this table of operations,
 * and the events that it reports. local.h has the one that runs them on this host. */
#pragma once

#include "agent/runner/launch.h"
#include "common/os/loop.h"

/* A runner's handle of one task, from its start to its result. */
struct execution;

struct runner_events {
    /* Returns false to hear no more from that task for a moment. */
    bool (*output)(void *task, enum stream stream, int64_t time_ms, const char *bytes,
                   size_t length);
    /* The task's whole tree is gone, and its cancel command, if one was due, has run. */
    void (*ended)(void *task, const struct result *result);
    /* The runner has become ready, or a task has become stuck. */
    struct callback changed;
    void (*progress)(void *task, const struct progress *progress);
    /* One of the first few lines of a run that were meant as progress, and cannot be read. */
    void (*bad_progress)(void *task, struct wire line, const char *fault);
    /* An empty text takes the last warning back. */
    void (*warning)(void *task, const char *text);
};

typedef ARRAY(int) fd_list;

/* Each kind of runner makes this the first member of its state. */
struct runner {
    /* False until every task of the previous agent is gone, and every cancel command that it owed
     * has run. */
    bool (*is_ready)(const struct runner *runner);
    /* The cgroup that holds its tasks, or NULL. */
    const char *(*cgroup)(const struct runner *runner);
    /* Once it is ready: whether there is a cgroup controller for one of a launch's controls. */
    bool (*can_apply)(const struct runner *runner, const char *control);
    /* Names the disks that ignore a launch's I/O priority, or is NULL. Good until the next call. */
    const char *(*disks_ignoring)(struct runner *runner, int io_priority);

    /* Returns NULL with failure's ending and message set; the message points into error. */
    struct execution *(*start)(struct runner *runner, const struct launch *launch, void *task,
                               struct result *failure, struct error *error);
    /* Sends the signal, or with 0 the one that it was launched with, to the task's tree, and KILL
     * after wait_ms. A second call can only hurry it. KILL_YIELD sends the signal and no more. */
    void (*kill)(struct execution *execution, enum kill_reason reason, int signal, int64_t wait_ms);
    /* Puts off the end of a task that was launched with a lease, to a monotonic time of this host.
     */
    void (*renew)(struct execution *execution, int64_t until_ms);
    /* Whether part of the task has survived KILL. */
    bool (*is_stuck)(const struct execution *execution);

    /* For an upgrade: stops or resumes reporting events. */
    void (*pause)(struct runner *runner, bool paused);
    /* Describes itself, and appends the descriptors that must stay open across the exec. */
    void (*save)(const struct runner *runner, struct buf *handover, fd_list *fds);
    /* An execution's number stays the same across an upgrade. */
    int64_t (*number)(const struct execution *execution);
    /* Gives an execution that was handed over its task back. */
    struct execution *(*reclaim)(struct runner *runner, int64_t number, void *task);

    /* Running tasks end by themselves after this. */
    void (*free)(struct runner *runner);
};
