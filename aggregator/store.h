/* Keeps the fleet table in SQLite, so that a restart forgets no host. */
#pragma once

#include "aggregator/fleet.h"
#include "common/loop.h"

struct store;

/* Fills the fleet from the file, and from then on saves its changes in the background. */
struct store *store_open(struct event_base *base, const char *data_dir, struct fleet *fleet,
                         struct error *error);
/* Call it when the fleet has unsaved hosts. */
void store_changed(struct store *store);
/* Why the latest save failed, or NULL. */
const char *store_failure(const struct store *store);
/* Saves what is unsaved first. */
void store_close(struct store *store);
