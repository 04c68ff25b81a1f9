/* Keeps a plan's tree up to date: fetches listings when they are due and rebuilds when they or the
 * time nodes change, all in the background. */
#pragma once

#include "common/os/loop.h"
#include "nodesrc/build.h"

struct feed;

/* Called when there is a new tree, which the callee then owns, and with a NULL tree when only the
 * error changed. It may free any other feed, but not this one. */
typedef void feed_callback(void *context, struct feed *feed, struct tree *tree);

struct feed_options {
    const struct times *retired; /* read at the start of each build */
    /* As for listings_init(). */
    const struct listings *earlier;
    bool trusted;
    /* It is to replace a feed that works. A source that lists nothing at all may well be a slip in
     * the config, so it gives no first tree until each new source has answered for some parent. */
    bool on_probation;
    feed_callback *callback;
    void *context;
};

/* Takes over the plan. */
struct feed *feed_new(struct event_base *base, struct plan *plan, struct feed_options options);
/* Fetches every listing again now. */
void feed_refresh(struct feed *feed);
/* What is failing, or NULL. The last good nodes stay in use meanwhile. */
const char *feed_error(const struct feed *feed);
/* Why a parent's children could not be listed, or NULL if they have not been tried yet. */
const char *feed_parent_error(const struct feed *feed, const char *parent);
/* Whether a tree is on its way that may have more nodes: some listing has yet to be tried. */
bool feed_is_waiting(const struct feed *feed);
/* Whether the latest build gave no tree, for a reason that feed_error() gives. */
bool feed_cannot_build(const struct feed *feed);
const struct strings *feed_warnings(const struct feed *feed);
const struct listings *feed_listings(const struct feed *feed);
/* Stops the callbacks at once. The memory goes when its threads have ended, from the loop. */
void feed_free(struct feed *feed);
