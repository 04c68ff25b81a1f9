/* Loads configs, and notices when their files or their central sources change. */
#pragma once

#include "agent/config/config.h"
#include "agent/runner/wire.h"
#include "common/os/loop.h"

struct loader;

struct loader *loader_new(const struct flags *flags);
/* previous is the latest good config, or NULL at start. Logs the problems, and returns NULL if the
 * config cannot be used. */
struct config *loader_load(struct loader *loader, const struct config *previous);
/* At an upgrade: the config that was in use before it, or NULL if this program cannot use that. */
struct config *loader_recall(struct loader *loader, struct wire saved);
/* The same config, read again for a server in another role. NULL only if that fails. */
struct config *loader_with_role(struct loader *loader, const struct config *config, enum role role);
/* Why the latest load failed, or NULL. */
const char *loader_error(const struct loader *loader);
/* Calls outdated whenever another load is due, and noticed when only an error or a sign of an edit
 * has come or gone. Call it only with the data directory locked. */
void loader_watch(struct loader *loader, struct event_base *base, loop_callback *outdated,
                  loop_callback *noticed, void *context);
/* Looks at the files, and runs the central commands, now. */
void loader_refresh(struct loader *loader);
/* The latest load was of the files and central outputs as they were at this monotonic time. */
int64_t loader_as_of_ms(const struct loader *loader);
/* Whether the files have changed, and a load is about to follow. */
bool loader_sees_an_edit(const struct loader *loader);
void loader_add_central_errors(const struct loader *loader, struct strings *errors);
/* Let the loop run until it is idle between these two. */
void loader_stop(struct loader *loader);
void loader_free(struct loader *loader);
