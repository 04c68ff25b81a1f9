/* Each start is drawn with a chance in proportion to priority. Jobs with a priority of zero or
 * less take turns at what the others cannot use. */
#include "common/base/hash.h"
#include "policies/policy.h"

static size_t choose(const struct candidate *candidates, size_t count, uint64_t *random_state)
{
    double sum = 0;
    for (size_t i = 0; i < count; i++)
        sum += candidates[i].priority > 0 ? candidates[i].priority : 0;
    if (sum == 0)
        return policy_roundrobin.choose(candidates, count, random_state);

    double point = sum * hash_fraction(random_next(random_state));
    size_t chosen = 0;
    for (size_t i = 0; i < count && point >= 0; i++) {
        if (candidates[i].priority > 0) {
            chosen = i;
            point -= candidates[i].priority;
        }
    }
    return chosen;
}

const struct policy policy_randomized_priority = {"randomized_priority", choose};
