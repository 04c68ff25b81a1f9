/* The state of the leases, shared by the files of this folder only. */
#pragma once

#include "agent/shared/broker.h"
#include "agent/shared/leases.h"

/* A lease that a task is waiting for. */
struct ask {
    struct json *terms; /* see terms.c */
    uint32_t leaf;      /* the task's node */
    uint32_t gate;      /* the node at or above it under which all tasks need the same pools */
    /* The local resources of its task, while they are kept free for it; or NULL. */
    struct run *earmark;
    int64_t asked_ms;
    struct json *answer; /* the latest "waiting" or "granted" event, or NULL */
    int64_t until_ms;    /* 0 until it is granted */
};

/* What one job is waiting for. */
struct queue {
    ARRAY(struct ask) asks;
    int64_t ticket; /* the place of an ask that was given up, for the next one; or 0 */
    /* Its turn came while the host was full, so its next ask keeps local resources as it waits. */
    bool insists;
};

struct lease {
    struct json *terms;
    struct task *task;
    /* CLOCK_NEVER for a task that began before it needed these pools. It is counted, and never
     * ended. */
    int64_t until_ms;
    bool is_lost; /* its task has been told to end */
};

struct leases {
    struct leases_parts parts;
    struct map queues; /* by job */
    struct map held;   /* by ID, to struct lease */
    /* The IDs that the store has yet to let go of: those that the broker has been told, and not. */
    struct map dropped;
    struct strings to_drop;
    struct lease admitted; /* between leases_admit() and leases_note_start() */

    struct json *store;    /* the latest that the config has had */
    struct broker *broker; /* NULL while there is nothing to do, and for a moment after it ends */
    char *failure;
    struct timer *renewal_timer, *expiry_timer, *earmark_timer, *broker_timer;
};

/* terms.c: a claim, as `bistro-sql lease` takes it. */
/* For a task of the job, with a new ID. */
struct json *terms_new(const struct job *job, const struct run *run);
const char *terms_id(const struct json *terms);
amount terms_amount(const struct json *object, const char *key);
void terms_set_node(struct json *terms, const char *node);
/* Takes the limits from a config. Returns whether any has changed. */
bool terms_update_limits(struct json *terms, const struct config *config);
/* Removes the needs whose pools the other has too. */
void terms_subtract(struct json *terms, const struct json *other);

/* leases.c */
/* Sends a line, or has it sent when there is a broker again. */
void leases_send(struct leases *leases, const char *verb, const struct json *terms);
/* Lets go of a claim at the end of the turn, and frees its terms. */
void leases_drop(struct leases *leases, struct json *terms);
void leases_send_drops(struct leases *leases);

/* asking.c */
void asking_hear(struct leases *leases, const struct json *event);
/* Gives up every ask. */
void asking_withdraw_all(struct leases *leases);
/* The need that an ask is waiting for, as far as is known. */
const struct json *ask_need(const struct ask *ask);
/* Whether its demand is over another host's limit. */
bool ask_is_infeasible(const struct ask *ask);
void queue_free(void *context);

/* holding.c */
void holding_add(struct leases *leases, struct lease lease);
void holding_hear(struct leases *leases, const struct json *event);
void holding_configure(struct leases *leases);
/* The expiry timer's callback. */
void holding_end_overdue(void *context);
void lease_free(void *context);

/* saving.c */
void saving_restore_leases(struct leases *leases, struct wire handover);
