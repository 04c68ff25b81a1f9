/* Jobs take turns. The turn goes to the job that has waited longest, not to the next in a ring:
 * a busy job with slots of its own would keep moving a ring's cursor past the same neighbour. */
#include "policies/policy.h"

static double all_equal(const struct candidate *candidate)
{
    return 0;
}

static size_t choose(const struct candidate *candidates, size_t count, uint64_t *random_state)
{
    return policy_best(candidates, count, all_equal);
}

const struct policy policy_roundrobin = {"roundrobin", choose};
