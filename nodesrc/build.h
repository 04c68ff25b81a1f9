/* Makes a tree from a plan.
 *
 * A build does no I/O. What scripts and folders said comes from listings, which are fetched
 * separately and kept from one build to the next, so a source that fails or hangs leaves its last
 * good names in place and holds up nothing else. */
#pragma once

#include "nodesrc/plan.h"
#include "nodesrc/times.h"

/* The children of one parent, according to one source. */
struct listing {
    bool known;       /* it has been fetched with success at least once */
    struct buf names; /* each followed by a NUL */
    char *error;      /* of the latest fetch */
    int64_t due_ms;   /* when to fetch it; monotonic */
    bool used;
};

struct listings {
    struct map *by_source; /* one map per source, from a parent's name to its struct listing */
    size_t count;
};

struct build {
    /* In. The build adds the listings that it lacks, and drops those that it no longer needs. */
    const struct plan *plan;
    struct listings *listings;
    int64_t now;                 /* epoch seconds */
    const struct times *retired; /* time nodes for these come out disabled; may be NULL */
    uint64_t seed;

    /* Out. */
    struct tree *tree; /* NULL if the build failed, or is waiting for a listing */
    bool failed;       /* and error says why */
    bool waiting;
    int64_t next_change; /* when a time node next comes, goes or is disabled; or INT64_MAX */
    struct strings warnings;
    struct error error;
};

void build_run(struct build *build);
/* Fetches and builds until there is a tree, or until something fails. Blocks. */
void build_run_and_fetch(struct build *build);

void listings_init(struct listings *listings, const struct plan *plan);
void listings_free(struct listings *listings);

/* One trip to the outside world for one listing. */
struct fetch {
    char *parent;
    struct buf names;
    char *error;
};

/* Blocks. */
void fetch_run(struct fetch *fetch, const struct source *source, int cancel_fd);
/* Moves the result into the listing, and returns whether its names changed. */
bool fetch_store(struct fetch *fetch, struct listing *listing);
void fetch_free(struct fetch *fetch);
