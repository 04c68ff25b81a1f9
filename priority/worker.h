/* One process or thread in the guard's care: lowers it, and raises it when it starves. */
#pragma once

#include "priority/ledger.h"

/* How often worker_look() is to be called. */
#define LOOK_EVERY_MS 5

struct worker {
    struct identity identity;
    struct setting normal, current;
    struct ledger_entry entry;
    int stat_fd, schedstat_fd;
    enum priority_work work;
    bool is_rescued;  /* it has work, but has been raised because it starved */
    bool has_starved; /* of the CPU */
    bool needs_pushes;
    int64_t ran_ns; /* its CPU time at the last look */
    int stalled_looks;
};

/* Returns NULL unless it could be lowered and raised again. */
struct worker *worker_adopt(const char *ledger, const struct identity *identity,
                            struct error *error);
/* Raises it for good. Accepts NULL. */
void worker_release(struct worker *worker);

/* PRIORITY_NO_WORK raises it. */
void worker_assign(struct worker *worker, enum priority_work work);
/* Returns false if it has ended. */
bool worker_look(struct worker *worker);
