/* Keeps a plan's tree up to date: fetches listings when they are due and rebuilds when they or the
 * time nodes change, all in the background. */
#pragma once

#include "common/os/loop.h"
#include "nodesrc/build.h"

struct feed;

/* Called when there is a new tree, which the callee then owns, and with a NULL tree when only the
 * error changed. It may free any other feed, but not this one. */
typedef void feed_callback(void *context, struct feed *feed, struct tree *tree);

/* What the agent remembers of its time nodes. build.h explains the first two. */
struct past {
    struct times retired;
    int64_t accounted_until;
    uint64_t plan_hash; /* accounted_until holds only for that plan */
};

struct feed_options {
    const struct past *past; /* read at the start of each build */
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
/* Says whether the children of a parent matter to the caller. */
struct feed_interest {
    bool (*includes)(const void *context, const char *parent);
    const void *context;
};

/* Why the latest listing of such a parent has failed, or NULL. */
const char *feed_failure(const struct feed *feed, struct feed_interest interest);
/* The latest tree has what every such listing that works said at this monotonic time or later. It
 * is CLOCK_NEVER if there are none, and 0 while another tree is on its way. NULL includes them all.
 */
int64_t feed_as_of_ms(const struct feed *feed, const struct feed_interest *interest);
/* Whether a tree is on its way that may have more nodes: some listing has yet to be tried. */
bool feed_is_waiting(const struct feed *feed);
/* Whether the latest build gave no tree, for a reason that feed_error() gives. */
bool feed_cannot_build(const struct feed *feed);
const struct strings *feed_warnings(const struct feed *feed);
const struct listings *feed_listings(const struct feed *feed);
/* Stops the callbacks at once. The memory goes when its threads have ended, from the loop. */
void feed_free(struct feed *feed);
