/* Jobs saved and deleted through the API. They are kept in the data directory, in one file that
 * maps each job's key to its whole definition or to null, and they win over the config files. */
#pragma once

#include "agent/config/config.h"

/* Applies them to config->merged. */
bool edits_apply(struct config *config, struct problems *problems);
/* Stores a job's definition, or with NULL its deletion. It takes effect at the next load. */
bool edits_store(const char *data_dir, const char *name, const struct json *job,
                 struct error *error);
