/* The job with the highest priority starts all that it can. Equals take turns. */
#include "policies/policy.h"

static double priority(const struct candidate *candidate)
{
    return candidate->priority;
}

static size_t choose(const struct candidate *candidates, size_t count, uint64_t *random_state)
{
    return policy_best(candidates, count, priority);
}

const struct policy policy_ranked_priority = {"ranked_priority", choose};
