/* Keeps `bistro-sql watch` running on a thread, and hands each of its lines to the loop. It is the
 * agent's one standing connection to the database. */
#pragma once

#include "common/json/json.h"
#include "common/os/loop.h"

struct watcher;

/* reading is a line of `bistro-sql watch`, or NULL. failure says why it lacks something, or is
 * NULL. Silence is a failure too. */
typedef void watcher_callback(void *context, const struct json *reading, const char *failure);

/* Takes over the request. */
struct watcher *watcher_new(struct event_base *base, struct json *request, int64_t patience_ms,
                            watcher_callback *callback, void *context);
/* No callback follows. The thread, and its process, end a moment later. watcher may be NULL. */
void watcher_free(struct watcher *watcher);
