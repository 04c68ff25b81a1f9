/* Makes a tree from a plan and its listings. A parent whose children are not known is marked as
 * unlisted, and the rest of the tree is built all the same. */
#pragma once

#include "nodesrc/listings.h"
#include "nodesrc/times.h"

struct wanted_listing {
    size_t source;
    char *parent;
};

struct build {
    /* In. */
    const struct plan *plan;
    const struct listings *listings; /* other threads may read them meanwhile */
    int64_t now;                     /* epoch seconds */
    const struct times *retired;     /* time nodes for these come out disabled; may be NULL */
    /* A time that has expired after this has its nodes once more, disabled and marked, so that the
     * work which it leaves undone can be counted. 0 for none. */
    int64_t accounted_until;
    uint64_t seed;
    bool patient; /* make no tree while some listing has not been tried */

    /* Out. */
    struct tree *tree;   /* NULL if the build failed, or was patient and is waiting */
    bool failed;         /* and error says why */
    bool waiting;        /* some listing has not been tried */
    int64_t next_change; /* when a time node next comes, goes or is disabled; or INT64_MAX */
    ARRAY(struct wanted_listing) wanted; /* those that were lacking */
    struct map bad_names; /* from a parent's name to why one of its children was left out */
    struct strings warnings;
    struct error error;
};

void build_run(struct build *build);
/* After a build, adds the listings that it lacked, and drops those that it no longer needs. */
void build_update_listings(struct build *build, struct listings *listings);
/* Fetches and builds until every listing has been tried, or the build fails. Blocks. */
void build_run_and_fetch(struct build *build, struct listings *listings);
/* Appends why each parent's children could not be listed, but only the first `most` such causes.
 * Returns how many there are. */
size_t build_collect_errors(const struct build *build, size_t most, struct strings *errors);
/* Frees what came out, but for the tree. */
void build_clear(struct build *build);
