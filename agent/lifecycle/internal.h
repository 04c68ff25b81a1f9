/* The lifecycle's state, shared by the files of this folder only. */
#pragma once

#include "agent/lifecycle/lifecycle.h"

struct lifecycle {
    struct lifecycle_parts parts;
    struct event *signals[4];

    struct {
        bool asked, left_tasks;
        struct timer *timer;
        int64_t kill_at_ms, give_up_at_ms;
    } stop;

    struct {
        char *program; /* the path that this process was started by */
        int64_t count;
        char *error;
        struct background *checking;
        struct buf invalid_jobs; /* what the new program is told */
        struct buf answer;
        struct error failure;
        bool answered;
        bool saving; /* the new program is accepted, and takes over once everything is saved */
        struct timer *timer;
        int64_t deadline_ms;
    } upgrade;
};

/* upgrade.c */
void upgrade_abandon(struct lifecycle *lifecycle, const char *cause);
/* The upgrade timer's callback. */
void upgrade_when_saved(void *context);

/* handover.c: executes the program in place. Returns only if that fails. */
void handover_exec(struct lifecycle *lifecycle, struct error *error);
