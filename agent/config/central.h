/* agent.config_commands: config from a central place, merged between the file and the drop-ins.
 *
 * An output is good once a config has loaded with it. The last good one is kept in the data
 * directory, so that an agent can start while the source is down. */
#pragma once

#include "agent/config/daemon.h"
#include "common/json/layers.h"
#include "common/os/loop.h"

struct central;

struct central *central_new(void);
/* After an upgrade, in place of the first call below: takes up the last good outputs, and leaves
 * running the commands to central_start(). */
void central_resume(struct central *central, const struct daemon_settings *settings);
/* Inserts a layer for each command after the first layer. The first call runs the commands, and
 * blocks; later ones use what they have printed since. */
bool central_add_layers(struct central *central, const struct daemon_settings *settings,
                        struct layers *layers, struct problems *problems);
/* Says whether the load that the layers went into worked. If it did not, and failure says why, new
 * outputs are dropped; then this returns true, and a load with the last good ones is worth trying.
 */
bool central_conclude(struct central *central, const char *failure);
/* Writes the good outputs that are not yet on disk. Call it only with the data directory locked. */
void central_save(struct central *central);

/* Starts running the commands on their intervals. changed is called when there is a new output,
 * and noticed when only an error has come or gone. */
void central_start(struct central *central, struct event_base *base, loop_callback *changed,
                   loop_callback *noticed, void *context);
/* Runs the commands again now. */
void central_refresh(struct central *central);
/* The outputs in use are what the commands that work printed at this monotonic time or later. */
int64_t central_as_of_ms(const struct central *central);
/* Cancels running commands. Run the loop until it is idle before central_free(). */
void central_stop(struct central *central);
void central_collect_errors(const struct central *central, struct strings *errors);
void central_free(struct central *central);
