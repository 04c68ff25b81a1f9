/* Every reason not to start a task, other than a full resource: the agent's own condition, pauses,
 * the aggregator's orders, throttles and time windows. Each reason is a struct hold. */
#pragma once

#include "agent/gates/throttle/throttles.h"
#include "agent/shared/leases.h"
#include "agent/store/pauses.h"
#include "agent/tasks/tasks.h"
#include "common/fleet/hold.h"

struct gates;

/* agent.c decides this. Tasks start only in the first. */
enum phase { PHASE_RUNNING, PHASE_UPGRADING, PHASE_STOPPING, PHASE_CLOSED };

/* All borrowed. */
struct gates_parts {
    struct event_base *base;
    struct catalog *catalog;
    struct sched *sched;
    struct results *results;
    struct tasks *tasks;
    const struct leases *leases;
    struct callback wake;
    /* Called when a job pauses itself, unless gates_note_result() says so. */
    void (*paused_itself)(void *context, const char *job, const char *reason);
    void *context;
};

/* handover is empty unless this is an upgrade. */
struct gates *gates_open(struct gates_parts parts, struct wire handover, struct error *error);
/* Call it once, when the catalog has started. */
void gates_start(struct gates *gates);
/* Follows a change of config or nodes. */
void gates_configure(struct gates *gates);
void gates_set_phase(struct gates *gates, enum phase phase);
/* Appends to an upgrade's handover. */
void gates_save(const struct gates *gates, struct buf *handover);
void gates_free(struct gates *gates);

/* Whether nothing holds every job. What holds single jobs is already set in the scheduler. */
bool gates_are_open(const struct gates *gates);
/* Call it before and after starting tasks. Returns when a gate may next open by the mere passing of
 * time, or CLOCK_NEVER. */
int64_t gates_advance(struct gates *gates, int64_t now_ms);

/* These append: what holds every job; those of them that end by themselves; a job's pauses; and
 * everything that holds a job, of which the shared store comes last. */
void gates_host_holds(const struct gates *gates, struct holds *holds);
void gates_passing_holds(const struct gates *gates, struct holds *holds);
void gates_pause_holds(const struct gates *gates, const struct job *job, struct holds *holds);
void gates_job_holds(const struct gates *gates, const struct job *job, struct holds *holds);
/* Appends that the database server is in another role than the job runs on, or may be. */
void gates_role_holds(const struct gates *gates, const struct job *job, struct holds *holds);
/* Appends why a job may have tasks that are not known. Its other tasks are not held by that. */
void gates_unlisted_holds(const struct gates *gates, const struct job *job, struct holds *holds);
/* Appends why a job whose known tasks are all done may yet have more, and so is not finished. */
void gates_doubts(const struct gates *gates, const struct job *job, struct holds *doubts);
/* Has the config and the nodes looked at again, and wakes the agent once that has been done. */
void gates_refresh(struct gates *gates);
/* Has a rerun written into the databases' records, whether or not its tasks can start. */
void gates_note_rerun(struct gates *gates);
/* The config and nodes in use have every change from before this monotonic time. */
int64_t gates_as_of_ms(const struct gates *gates);
/* The same, for only what can change one job's tasks. */
int64_t gates_job_as_of_ms(const struct gates *gates, const struct job *job);
/* Whether some listing has yet to answer the latest refresh. */
bool gates_are_refreshing(const struct gates *gates);
/* What held a job for most of its period, as an allocated text, or NULL. It starts counting anew.
 */
char *gates_take_delay(struct gates *gates, const char *job);
/* Opens and closes periods, suspends the jobs that are held, and lets the others go. */
void gates_review(void *context);

const struct throttles *gates_throttles(const struct gates *gates);
const struct pauses *gates_pauses(const struct gates *gates);

/* Pauses a job on this host, or with "" every job. The rest is as for pause_begin(). */
bool gates_pause(struct gates *gates, const char *job, const char *reason, int64_t lasting_ms);
/* Returns whether there was such a pause. */
bool gates_resume(struct gates *gates, enum pause_kind kind, const char *job);

/* The circuit breaker, which pauses a job after pause_after_failures. The first returns whether
 * it has just done so. */
bool gates_note_result(struct gates *gates, const char *job, const struct status *status);
bool gates_has_tripped(const struct gates *gates, const struct job *job);

/* The aggregator's orders have been carried out and saved up to this version. */
int64_t gates_orders_version(const struct gates *gates);
/* Why its latest message was dropped, or NULL. */
const char *gates_orders_error(const struct gates *gates);
/* Why this host cannot compare its finished jobs with the fleet's, or NULL. */
const char *gates_fleet_error(const struct gates *gates);
