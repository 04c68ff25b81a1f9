/* The job with the fewest eligible tasks goes first, so that nearly finished jobs finish. */
#include "policies/policy.h"

static double fewest_eligible(const struct candidate *candidate)
{
    return -(double)candidate->eligible;
}

static size_t choose(const struct candidate *candidates, size_t count, uint64_t *random_state)
{
    return policy_best(candidates, count, fewest_eligible);
}

const struct policy policy_long_tail = {"long_tail", choose};
