/* Resources whose limits span hosts, and jobs' demands for them. */
#pragma once

#include "common/json/read.h"

struct config;
struct job;

/* Strings point into the config. With neither a label nor a level, it is one for the whole fleet.
 */
struct shared_resource {
    const char *name;
    amount limit, default_demand;
    const char *label; /* each value of this label has the limit; or NULL */
    unsigned level;    /* each name on this level has it; or 0 */
};

struct shared_demand {
    const struct shared_resource *resource;
    amount demand;
};

/* Call it once the local resources have been read. */
void config_read_shared(struct config *config, const struct json *value, struct problems *problems);
const struct shared_resource *config_find_shared(const struct config *config, const char *name);
/* Call it once the job has its level. */
void job_read_shared(struct job *job);
