#include "agent/config/sieve.h"

#include "common/base/clock.h"

enum { NODES_PER_LOOK_AT_THE_CLOCK = 1024 };

struct sieve sieve_begin(struct config *config, struct tree *tree)
{
    return (struct sieve){config, tree, xcalloc(config->jobs.count, sizeof(struct bitset)), 0, 0};
}

/* Where the nodes that need asking about end. */
static uint32_t end_of_nodes(const struct job *job, const struct tree *tree)
{
    return job->spec.admits && job->spec.level <= MAX_LEVELS
               ? tree->level_start[job->spec.level + 1]
               : 0;
}

/* A regex is never tried on a node that is out anyway, where it might reach its match limit. */
static void sift_node(const struct job *job, const struct tree *tree, uint32_t node,
                      struct bitset *admitted)
{
    if (!node)
        bitset_init(admitted, end_of_nodes(job, tree));
    if (tree->nodes[node].enabled && (!node || bitset_has(admitted, tree->nodes[node].parent)) &&
        job_takes_node(job, tree, node))
        bitset_add(admitted, node);
}

bool sieve_advance(struct sieve *sieve, int64_t deadline_ms)
{
    for (size_t count = 0; sieve->job < sieve->config->jobs.count; sieve->job++, sieve->node = 0) {
        const struct job *job = sieve->config->jobs.items[sieve->job];
        for (uint32_t end = end_of_nodes(job, sieve->tree); sieve->node < end; sieve->node++) {
            if (++count % NODES_PER_LOOK_AT_THE_CLOCK == 0 && clock_now_ms() >= deadline_ms)
                return false;
            sift_node(job, sieve->tree, sieve->node, &sieve->admitted[sieve->job]);
        }
    }
    return true;
}

struct model sieve_finish(struct sieve *sieve)
{
    const struct config *config = sieve->config;
    sieve_advance(sieve, CLOCK_NEVER);
    for (size_t i = 0; i < config->jobs.count; i++) {
        struct bitset earlier = config->jobs.items[i]->admitted;
        config->jobs.items[i]->admitted = sieve->admitted[i];
        sieve->admitted[i] = earlier;
    }
    struct model model = {
        .tree = sieve->tree,
        .policy = config->policy,
        .resources = (const struct resource_spec *const *)config->resources.items,
        .resource_count = config->resources.count,
        .jobs = (const struct job_spec *const *)config->jobs.items,
        .job_count = config->jobs.count,
    };
    sieve_free(sieve);
    return model;
}

void sieve_free(struct sieve *sieve)
{
    for (size_t i = 0; sieve->config && i < sieve->config->jobs.count; i++)
        bitset_free(&sieve->admitted[i]);
    free(sieve->admitted);
    *sieve = (struct sieve){0};
}
