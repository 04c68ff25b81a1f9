/* The state of the results, shared by the files of this folder only. */
#pragma once

#include "agent/results/results.h"
#include "agent/store/ledger.h"

struct results {
    struct results_parts parts;
    struct statuses *store; /* NULL once it is closed */
    struct ledger ledger;
    char *load_error; /* why some job's statuses could not be read */
    struct timer *load_timer;

    struct {
        struct timer *timer;
        struct times retired;
        struct times live; /* the times that had nodes at the last look */
        int64_t looked_at; /* epoch seconds, less the longest splay; 0 before the first look */
    } pruning;
};

/* loading.c */
/* Makes a stored status the task's own, unless the task is running or done. */
void loading_apply(struct results *results, const char *job, const char *node,
                   const struct status *status);
bool loading_read_job(struct results *results, const char *job, struct error *error);
/* Reads the statuses of every job that needs it; the load timer's callback. */
void loading_read_jobs(void *context);

/* pruning.c: retires expired time nodes; the pruning timer's callback. */
void pruning_look(void *context);
