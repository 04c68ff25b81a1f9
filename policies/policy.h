/* A policy chooses which job starts the next task. It sees one decision at a time and keeps no
 * state. */
#pragma once

#include "common/base/alloc.h"

/* A job that may have a task which could start now. */
struct candidate {
    double priority;
    uint64_t last_turn; /* grows with each start of any job; 0 if this one has had none */
    uint32_t eligible;  /* tasks that wait only for resources */
};

struct policy {
    const char *name;
    /* Returns an index into candidates, of which there is at least one. If that job turns out to
     * have no task that fits, the policy is asked again with only those that have; so a candidate
     * must not sway the choice among the others. */
    size_t (*choose)(const struct candidate *candidates, size_t count, uint64_t *random_state);
};

/* NULL-terminated; the first is the default. */
extern const struct policy *const policies[];

extern const struct policy policy_roundrobin, policy_randomized_priority, policy_ranked_priority,
    policy_long_tail;

/* The candidate with the highest score. Among equals, the one that has waited longest for a turn.
 */
size_t policy_best(const struct candidate *candidates, size_t count,
                   double (*score)(const struct candidate *));
