/* A 64-bit hash that is the same on every host and in every release, and a generator of random
 * numbers. Fractions of nodes, partitions and splays depend on the hash: never change it. */
#pragma once

#include <stddef.h>
#include <stdint.h>

/* To hash several values, pass each result as the next seed. */
uint64_t hash_bytes(uint64_t seed, const void *bytes, size_t length);
uint64_t hash_text(uint64_t seed, const char *text);
/* Maps a hash or a random number to [0, 1). */
double hash_fraction(uint64_t hash);

/* Advances a seeded generator (SplitMix64). Not for secrets. */
uint64_t random_next(uint64_t *state);
/* A number from the kernel. */
uint64_t random_seed(void);
