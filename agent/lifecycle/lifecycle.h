/* How the agent's process ends or changes: its signals, the stop, and the in-place upgrade. */
#pragma once

#include "agent/fleet/publisher.h"
#include "agent/status/reporter.h"

struct lifecycle;

/* All borrowed. */
struct lifecycle_parts {
    struct event_base *base;
    const struct flags *flags;
    int lock_fd; /* of the data directory */
    struct catalog *catalog;
    struct results *results;
    struct logs *logs;
    struct tasks *tasks;
    const struct leases *leases;
    struct gates *gates;
    struct reporter *reporter;
    struct publisher *publisher;
    /* Asks for a change of phase. */
    void (*enter)(void *context, enum phase phase);
    void *context;
};

/* Starts handling signals. handover is empty unless this is an upgrade. */
struct lifecycle *lifecycle_new(struct lifecycle_parts parts, struct wire handover);
/* Stops handling them. Let the loop run until it is idle before lifecycle_free(). */
void lifecycle_close(struct lifecycle *lifecycle);
void lifecycle_free(struct lifecycle *lifecycle);

/* The first call starts the grace period; a second hurries. The stop ends the loop. */
void lifecycle_stop(struct lifecycle *lifecycle);
/* While stopping, call this when a task may have ended. */
void lifecycle_check_stop(void *context);
/* Whether the stop gave up on some task. */
bool lifecycle_left_tasks(const struct lifecycle *lifecycle);

struct upgrade_state {
    int64_t count; /* of upgrades since the process started */
    bool under_way;
    const char *error; /* why the latest attempt failed, or NULL */
};

/* Returns false, with the error in the state, if it cannot even begin. */
bool lifecycle_upgrade(struct lifecycle *lifecycle);
struct upgrade_state lifecycle_upgrade_state(const struct lifecycle *lifecycle);
/* For --upgrade-check: whether every file of the config is one that the running agent would take.
 */
bool upgrade_check_files(const struct config *config, struct error *error);
/* For --upgrade-check: whether every job that the running agent runs would go on. */
bool upgrade_check_jobs(const struct config *config, struct error *error);
/* What --upgrade-check prints. */
struct json *upgrade_answer(const struct config *config);

/* Reads what the agent before an upgrade left. Leaves handover empty at an ordinary start. */
bool handover_read(struct buf *handover, struct error *error);
/* Two things in it that are needed before there is a lifecycle. */
int handover_lock_fd(struct wire handover);
struct publisher_position handover_position(struct wire handover);
