/* The state of the gates, shared by the files of this folder only. */
#pragma once

#include "agent/fleet/subscription.h"
#include "agent/gates/gates.h"

struct gates {
    struct gates_parts parts;
    enum phase phase;
    struct timer *timer;
    struct throttles throttles;
    struct pauses pauses;
    struct map failures_in_a_row; /* by job, to an int64_t */
    struct {
        struct subscription *subscription;
        int64_t saved_version;
        uint64_t labels_hash;
        int64_t awaited_until_ms; /* nothing starts before this, unless orders come */
    } orders;
};

/* gates.c: suspends the jobs that are held, and lets the others go. */
void gates_review(void *context);

/* holds.c: whether something holds a job that the scheduler cannot see by itself. */
bool holds_suspend(const struct gates *gates, const struct job *job);

/* pausing.c */
void pausing_save(struct gates *gates);
/* As gates_resume(), but the caller must review the gates. */
bool pausing_lift(struct gates *gates, enum pause_kind kind, const char *job);
/* Returns whether any pause has an end yet to come. */
bool pausing_lift_lapsed(struct gates *gates);

/* orders.c */
void orders_begin(struct gates *gates, bool upgraded);
void orders_configure(struct gates *gates);

/* saving.c. Call it once the pauses are read. */
void saving_restore_gates(struct gates *gates, struct wire handover);
