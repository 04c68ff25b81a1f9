/* A set of small integers that finds its next member in a few steps, however sparse it is. */
#pragma once

#include "common/base/alloc.h"

#define BITSET_NONE UINT32_MAX
#define BITSET_TIERS 6

/* Tier 0 has a bit per integer; each tier above has a bit per non-zero word of the one below. */
struct bitset {
    uint64_t *tiers[BITSET_TIERS];
    unsigned tier_count;
};

void bitset_init(struct bitset *set, uint32_t size);
void bitset_free(struct bitset *set);
void bitset_put(struct bitset *set, uint32_t index, bool member);
/* The least member at or above from, which may be at most the size; or BITSET_NONE. */
uint32_t bitset_next(const struct bitset *set, uint32_t from);

/* The same as bitset_put(), but quicker when most are members. */
static inline void bitset_add(struct bitset *set, uint32_t index)
{
    if (set->tiers[0][index / 64])
        set->tiers[0][index / 64] |= UINT64_C(1) << index % 64;
    else
        bitset_put(set, index, true);
}

static inline bool bitset_has(const struct bitset *set, uint32_t index)
{
    return set->tiers[0][index / 64] >> index % 64 & 1;
}
