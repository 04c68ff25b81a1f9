#include "policies/policy.h"

const struct policy *const policies[] = {
    &policy_roundrobin,
    &policy_randomized_priority,
    &policy_ranked_priority,
    &policy_long_tail,
    NULL,
};

size_t policy_best(const struct candidate *candidates, size_t count,
                   double (*score)(const struct candidate *))
{
    size_t best = 0;
    for (size_t i = 1; i < count; i++) {
        double lead = score(&candidates[i]) - score(&candidates[best]);
        if (lead > 0 || (lead == 0 && candidates[i].last_turn < candidates[best].last_turn))
            best = i;
    }
    return best;
}
