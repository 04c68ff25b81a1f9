#include "agent/sched/bitset.h"

void bitset_init(struct bitset *set, uint32_t size)
{
    *set = (struct bitset){0};
    do {
        size = size / 64 + 1;
        /* One spare word, for the search that steps past the last. */
        set->tiers[set->tier_count++] = xcalloc(size + 1, sizeof(uint64_t));
    } while (size > 1);
}

void bitset_free(struct bitset *set)
{
    for (unsigned tier = 0; tier < set->tier_count; tier++)
        free(set->tiers[tier]);
    *set = (struct bitset){0};
}

void bitset_put(struct bitset *set, uint32_t index, bool member)
{
    for (unsigned tier = 0; tier < set->tier_count; tier++, index /= 64) {
        uint64_t *word = &set->tiers[tier][index / 64];
        bool was_empty = !*word;
        uint64_t bit = UINT64_C(1) << index % 64;
        *word = member ? *word | bit : *word & ~bit;
        if (was_empty == !*word)
            break;
    }
}

uint32_t bitset_next(const struct bitset *set, uint32_t from)
{
    for (unsigned tier = 0; tier < set->tier_count; tier++, from = from / 64 + 1) {
        uint64_t rest = set->tiers[tier][from / 64] >> from % 64;
        if (!rest)
            continue;
        from += (uint32_t)__builtin_ctzll(rest);
        while (tier-- > 0)
            from = from * 64 + (uint32_t)__builtin_ctzll(set->tiers[tier][from]);
        return from;
    }
    return BITSET_NONE;
}
