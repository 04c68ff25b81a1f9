/* What scripts and folders last said. Builds read these, and do no I/O themselves, so a source that
 * fails or hangs leaves its last good names in place. */
#pragma once

#include "nodesrc/plan.h"

/* The children of one parent, according to one source. */
struct listing {
    bool tried;       /* a fetch has ended, or is overdue */
    bool known;       /* some fetch has succeeded */
    bool slow;        /* the latest fetch took long */
    bool used;        /* only a build, and listings_drop_unused(), touch this */
    struct buf names; /* each followed by a NUL */
    char *error;      /* of the latest fetch */
    int64_t due_ms;   /* when to fetch it; monotonic */
    int64_t asked_ms; /* when the fetch under way, or else the latest, was asked for */
    int64_t as_of_ms; /* likewise, of the latest that has ended */
};

struct source_listings {
    uint64_t source_hash;
    bool inherited;       /* the plan before had the same source */
    struct map by_parent; /* from a parent's name to its struct listing */
};

/* A zeroed one is empty. */
struct listings {
    ARRAY(struct source_listings) by_source;
};

/* Makes room for a plan's sources, and copies what earlier has for the same sources. earlier may be
 * NULL. Unless the copies are trusted, they stand in only if a new fetch fails or is slow. */
void listings_init(struct listings *listings, const struct plan *plan,
                   const struct listings *earlier, bool trusted);
/* Adds one that has not been tried, if there is none. */
struct listing *listings_at(struct source_listings *listings, const char *parent);
/* Call it after a whole build. */
void listings_drop_unused(struct listings *listings);
void listings_free(struct listings *listings);

/* A census has, for each listing that is known, how many children it has, as an allocated int64_t.
 * Its keys name the source and the parent, and stay the same across restarts. */
void listings_take_census(const struct listings *listings, struct map *census);
const char *census_key_parent(const char *key);

/* One trip to the outside world for one listing. */
struct fetch {
    char *parent;
    struct buf names;
    char *error;
    bool slow;
};

/* Blocks. */
void fetch_run(struct fetch *fetch, const struct source *source, int cancel_fd);
void fetch_fail(struct fetch *fetch, const struct source *source, const char *cause);
/* Moves the result into the listing, and returns whether a build would now come out differently. */
bool fetch_store(struct fetch *fetch, struct listing *listing);
void fetch_free(struct fetch *fetch);
