/* The interface of a node source. To add one, write its file and list it in plan.c. */
#pragma once

#include "nodesrc/build.h"

/* A tree while it is being built. */
struct growth {
    const struct plan *plan;
    struct draft draft;
    struct build *build;
    const struct source *source; /* the one whose turn it is */
    /* For a partition by name: by name index, what lies below that ancestor. */
    struct buf below;
    bool saw_lesser_name;
    double extra_room; /* for nodes that are there only because they have just expired */
};

struct source_kind {
    const char *name;
    const char *const *keys; /* of prefs; NULL if any key is allowed */
    bool has_parent_level;
    /* Always returns prefs for free() to take; may set the defaults in source. NULL for a kind
     * that does nothing. */
    void *(*read)(const struct json *prefs, struct source *source, struct plan *plan,
                  struct problems *problems);
    /* Adds the nodes, with no I/O. NULL for a kind that lists. */
    bool (*grow)(const struct source *source, struct growth *growth, struct error *error);
    /* For a kind that asks the outside world: appends the names of one parent's children, each with
     * a NUL after it. It blocks, and is never called on the loop. */
    bool (*list)(const struct source *source, const char *parent, int cancel_fd, struct buf *names,
                 struct error *error);
    void (*free)(void *prefs);
    /* A kind that lists the children of this one's nodes, with the same prefs, if there is a level
     * for them. May be NULL. */
    const struct source_kind *below;
};

extern const struct source_kind source_empty, source_manual, source_range_label, source_script,
    source_directory, source_add_time, source_database;

/* While reading: notes that a level will gain count nodes, and refuses if that is over the limit.
 */
bool plan_expect(struct plan *plan, unsigned level, double count, const struct json *value,
                 struct problems *problems);

/* The first draft node on the source's parent level at or after from, or NO_NODE. */
uint32_t growth_next_parent(const struct growth *growth, const struct source *source,
                            uint32_t from);
/* Refuses if per_parent more nodes under each of the source's parents would be over the limit. */
bool growth_reserve(const struct growth *growth, const struct source *source, double per_parent,
                    struct error *error);
/* Adds a node and stores its index, or NO_NODE if it is left out, as when a partition gives it to
 * another agent. */
bool growth_add(struct growth *growth, uint32_t parent, const char *name, bool enabled,
                uint32_t *added, struct error *error);
