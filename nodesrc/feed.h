/* Keeps a plan's tree up to date: fetches listings when they are due and rebuilds when they or the
 * time nodes change, all in the background. */
#pragma once

#include "common/os/loop.h"
#include "nodesrc/build.h"

struct feed;

/* Called when there is a new tree, which the callee then owns, and with a NULL tree when only the
 * error changed. It may free any other feed, but not this one. */
typedef void feed_callback(void *context, struct feed *feed, struct tree *tree);

/* Takes over the plan. retired is read at the start of each build. */
struct feed *feed_new(struct event_base *base, struct plan *plan, const struct times *retired,
                      feed_callback *callback, void *context);
/* Fetches every listing again now. */
void feed_refresh(struct feed *feed);
/* What is failing, or NULL. The last good nodes stay in use meanwhile. */
const char *feed_error(const struct feed *feed);
const struct strings *feed_warnings(const struct feed *feed);
/* Stops the callbacks at once. The memory goes when its threads have ended, from the loop. */
void feed_free(struct feed *feed);
