/* The running agent: the state that ties its parts together. Each file of this folder has one of
 * its duties; all of them run on the loop's thread, and a context is the agent. */
#pragma once

#include "agent/config/central.h"
#include "agent/config/sieve.h"
#include "agent/pace.h"
#include "agent/publish/publisher.h"
#include "agent/publish/subscription.h"
#include "agent/runner/outcome.h"
#include "agent/runner/runner.h"
#include "agent/store/ledger.h"
#include "agent/store/logs.h"
#include "agent/store/pauses.h"
#include "agent/store/statuses.h"
#include "agent/throttle/throttles.h"
#include "common/base/log.h"
#include "common/net/http.h"
#include "common/os/service.h"
#include "nodesrc/feed.h"

/* One run of a task, from its start until its result is durable. */
struct task {
    struct agent *agent;
    struct run *run;
    struct keeper *keeper; /* NULL once its processes are gone */
    int64_t id;            /* random; names the run in the logs */
    int64_t started_wall_ms;
    struct terms terms;
    int64_t orphan_deadline_ms; /* CLOCK_NEVER unless it is an orphan that is to be killed */
    int64_t unlogged_bytes;
    bool killed;          /* it has been told to end */
    struct status status; /* its result, while that is being saved */
    int64_t due_ms;       /* and when it may run again */
    TAILQ_ENTRY(task) link;
};

/* What has lately happened to a job. A restart forgets it. */
struct recent {
    struct pace pace;
    int64_t failures_in_a_row;
    bool warned_of_limits;
    struct report_job grouped; /* has only failures */
};

enum phase { PHASE_RUNNING, PHASE_UPGRADING, PHASE_STOPPING, PHASE_CLOSED };

struct agent {
    const struct flags *flags;
    struct host host;
    struct central *central;
    struct event_base *base;
    int lock_fd;
    enum phase phase;
    int exit_status;

    /* The config and nodes in use. Until the nodes are known, the tree has only the instance. */
    struct config *config;
    struct feed *feed;
    struct tree *tree;
    bool known;
    /* A config with other nodes waits here until they are known, so that its jobs never run on the
     * old ones. */
    struct config *next_config;
    struct feed *next_feed;
    /* Last, a new config or tree waits in here, and is owned here, until its filters are applied.
     */
    struct sieve sieve;
    struct timer *sieve_timer;
    char *config_error; /* why the files on disk are not in use */
    struct {
        struct timer *timer;
        uint64_t loaded, seen; /* signatures of the files */
    } watch;

    struct sched *sched;
    struct ledger ledger;
    struct statuses *statuses;
    char *load_error; /* why some job's statuses could not be read */
    struct timer *load_timer;
    struct logs *logs;
    struct runner *runner;
    struct publisher *publisher;
    struct http_server *http;

    struct service *service;

    struct throttles throttles;
    struct pauses pauses;
    struct timer *holds_timer;
    struct {
        struct subscription *subscription;
        int64_t saved_version;
        int64_t awaited_until_ms; /* nothing starts before this, unless orders come */
    } control;
    struct {
        struct map jobs;          /* to struct recent */
        uint64_t grouped_changes; /* the ledger's, when its failures were last grouped */
        int64_t regroup_at_ms;
    } recent;

    TAILQ_HEAD(, task) tasks;
    int64_t process_count; /* tasks that have a keeper */
    struct timer *dispatch_timer, *orphan_timer;
    char *shortage; /* why starts are delayed until shortage_until_ms */
    int64_t shortage_until_ms;
    struct log_limit failure_lines;

    struct {
        struct timer *timer;
        struct times retired;
        struct times live; /* the times that had nodes at the last look */
        int64_t looked_at; /* epoch seconds, less the longest splay; 0 before the first look */
    } pruning;

    struct {
        struct event *signals[4];
        struct timer *timer;
        int64_t kill_at_ms, give_up_at_ms;
    } stop;

    struct {
        char *program; /* the path that this process was started by */
        int64_t count;
        char *error; /* why the latest attempt failed */
        struct background *checking;
        struct buf answer;
        struct error failure;
        bool answered;
        struct timer *timer;
        int64_t deadline_ms;
    } upgrade;
};

/* agent.c: runs until told to stop, and returns the exit status. */
int agent_run(const struct flags *flags);

/* reload.c */
/* Loads the config at start. Logs its problems, and returns NULL if it cannot be used. */
struct config *reload_load(struct agent *agent);
/* Puts that config in use, with the tasks of a handover, and starts watching its files. */
void reload_begin(struct agent *agent, struct config *config, struct wire handover);
/* Reads the files now. Afterwards config_error says whether that failed. */
void reload_config(struct agent *agent);
/* Also lists the nodes again. */
void reload_everything(struct agent *agent);
/* The latest good config, which may not be in use yet. */
const struct config *reload_newest(const struct agent *agent);
void reload_end(struct agent *agent);

/* statuses.c */
/* Reads the statuses of the jobs that are new to the scheduler, and holds any job that cannot run.
 */
void agent_load_statuses(void *context);
/* Forgets the statuses of jobs that the scheduler has forgotten. */
void agent_drop_statuses(struct agent *agent);
/* Makes a stored status the task's own, unless the task is running or done. */
void agent_apply_status(void *context, const char *job_name, const char *node,
                        const struct status *status);
/* Why statuses cannot be read or written now, or NULL. */
const char *agent_store_fault(const struct agent *agent);
/* Ends a job's waits and failures, and adds the tasks to *count. They are saved in the background.
 */
bool agent_forgive(struct agent *agent, const char *job_name, size_t *count, struct error *error);
/* Forgets the result of a task that is not running, or with a NULL node of all such tasks of a job,
 * and sets *count to how many will now run again. That is saved in the background. */
bool agent_rerun(struct agent *agent, const char *job_name, const char *node, size_t *count,
                 struct error *error);
/* Retires expired time nodes; the pruning timer's callback. */
void agent_prune(void *context);

/* dispatch.c */
/* Starts what can start. Call it after anything that may have changed that. */
void dispatch(void *context);
/* Appends what keeps every job from starting tasks, each as "KIND: explanation". */
void dispatch_holds(const struct agent *agent, struct strings *holds);
void dispatch_note_shortage(struct agent *agent, const char *cause);

/* holds.c: throttles, windows and pauses. */
/* Follows a change of config or phase. */
void holds_configure(struct agent *agent);
/* Suspends the jobs that are held, and dispatches. Call it after changing the pauses. */
void holds_review(void *context);
void holds_on_reading(void *context, const struct throttle *throttle, bool changed);
/* Each appends to holds as dispatch_holds does. */
void holds_of_pauses(const struct agent *agent, const struct job *job, struct strings *holds);
void holds_of_conditions(const struct agent *agent, const struct job *job, struct strings *holds);
/* Ends the running tasks of a job, or with "" of all. Returns how many. */
int64_t holds_kill(struct agent *agent, const char *job, enum kill_reason reason);
/* The circuit breaker. */
void holds_note_result(struct agent *agent, const char *name, const struct status *status);
bool holds_has_tripped(const struct agent *agent, const struct job *job);
/* Returns whether there was such a pause. */
bool holds_lift(struct agent *agent, enum pause_kind kind, const char *job);

/* control.c: carries out the aggregator's orders. */
void control_configure(struct agent *agent);

/* recent.c */
struct recent *recent_of(struct agent *agent, const char *job);
/* Follows a change of config or nodes. With no config, it frees everything. */
void recent_configure(struct agent *agent);
/* Brings each job's grouped failures up to date, as often as that is cheap. */
void recent_group_failures(struct agent *agent);

/* task.c */
extern const struct runner_events task_events;
struct task *task_new(struct agent *agent, struct run *run);
void task_start(struct agent *agent, struct run *run);
/* With its job's signal and delay, or at once with KILL. */
void task_kill(struct task *task, enum kill_reason reason, bool at_once);
struct task *task_find(const struct agent *agent, const char *job, const char *node);
const char *task_job(const struct task *task);
void task_free(struct task *task);

/* events.c: a task's lifecycle, in its log. */
void events_log_start(struct task *task, const struct launch *launch);
void events_log_end(struct task *task, const struct result *result, int64_t reported_bits);

/* orphans.c: kills the tasks whose job or node is gone, when their time is up. */
void orphans_review(void *context);

/* snapshot.c: a publisher_source. */
struct report *snapshot_take(void *context);
/* Appends everything but resources that keeps a job from starting tasks. */
void snapshot_holds(const struct agent *agent, const struct job *job, struct strings *holds);
/* A service_summary. */
void snapshot_summary(void *context, struct buf *line);

/* stop.c */
/* The first call starts the grace period; a second hurries. */
void stop_request(struct agent *agent);
/* Ends the loop once there is nothing left to wait for. */
void stop_check(void *context);

/* upgrade.c */
/* Returns false, and sets upgrade.error, if it cannot even begin. */
bool upgrade_request(struct agent *agent);
void upgrade_abandon(struct agent *agent, const char *cause);
/* The upgrade timer's callback. */
void upgrade_when_saved(void *context);
/* What --upgrade-check prints. */
struct json *upgrade_answer(const struct config *config);

/* handover.c */
/* Executes the program in place. Returns only if that fails. */
void handover_exec(struct agent *agent, struct error *error);
/* Reads what the agent before an upgrade left. Leaves handover empty at an ordinary start. */
bool handover_read(struct buf *handover, struct error *error);
void handover_adopt_tasks(struct agent *agent, struct wire handover);
