/* This host's leases on shared resources: those that it waits for, and those that its tasks hold.
 *
 * The scheduler chooses a task as it would any other. If the task needs a lease, it is put back,
 * and its job is barred until the store has answered. So a task that waits for the fleet keeps
 * nothing from this host's other jobs. */
#pragma once

#include "agent/tasks/tasks.h"
#include "common/fleet/report.h"

struct leases;

/* All borrowed. */
struct leases_parts {
    struct event_base *base;
    const struct catalog *catalog;
    struct sched *sched;
    struct tasks *tasks;
    struct callback wake;
};

/* Takes on the leases of an upgrade's handover, if that is not empty. */
struct leases *leases_open(struct leases_parts parts, struct wire handover);
/* Call the first before giving the scheduler a new model, and the second after it. */
void leases_prepare(struct leases *leases);
void leases_configure(struct leases *leases);
/* Appends to an upgrade's handover. */
void leases_save(const struct leases *leases, struct buf *handover);
/* Once the loop has ended: gives back what no task uses. */
void leases_close(struct leases *leases);
void leases_free(struct leases *leases);

/* These make up a turn of dispatch.c, in this order. */

/* Leaves the queues of the jobs that can start nothing now. They keep their places. */
void leases_review(struct leases *leases, bool gates_are_open);
/* The next task to start, or NULL: one that has been granted its lease, or the scheduler's choice.
 */
struct run *leases_next_run(struct leases *leases);
/* Returns false, and takes over the run, if it must wait for a lease. */
bool leases_admit(struct leases *leases, struct run *run, struct task_lease *terms);
/* After each run that was admitted. task is NULL if it could not be started. */
void leases_note_start(struct leases *leases, struct task *task);
/* drained says that no other task can start now, so that grants which are left cannot be used. */
void leases_settle(struct leases *leases, bool drained);

/* A task's processes are gone. */
void leases_note_end(struct leases *leases, const struct task *task);

/* Appends what a job waits for in the shared store. */
void leases_add_holds(const struct leases *leases, const struct job *job, struct holds *holds);
/* The holders of what it waits for, as the store last listed them; or NULL. */
const struct json *leases_holders(const struct leases *leases, const struct job *job);
/* The hold of one task that waits for the store, as an allocated text; or NULL. */
char *leases_explain_task(const struct leases *leases, const struct job *job, uint32_t node,
                          const struct json **holders);
/* Why the store cannot be used, or NULL. */
const char *leases_failure(const struct leases *leases);
void leases_add_warnings(const struct leases *leases, struct strings *warnings);
/* Adds this host's claims to a report. */
void leases_describe(const struct leases *leases, struct report *report);
/* Adds the other hosts that hold what this one waits for. */
void leases_describe_others(const struct leases *leases, struct report *report);
