/* Takes the config and the listings that are in use across an upgrade. */
#pragma once

#include "agent/config/config.h"
#include "agent/runner/wire.h"
#include "nodesrc/listings.h"

void saving_put_config(struct buf *saved, const struct config *config);
/* As config_recall(). */
struct config *saving_get_config(struct wire saved, const struct config_inputs *inputs,
                                 struct problems *problems);

void saving_put_listings(struct buf *saved, const struct listings *listings);
/* Fills zeroed listings. */
void saving_get_listings(struct wire saved, struct listings *listings);
