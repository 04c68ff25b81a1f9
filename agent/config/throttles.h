/* bistro_settings.throttles. */
#pragma once

#include "agent/throttle/signals.h"
#include "common/json/read.h"

struct config;

/* Thresholds are kept times `sign`, so that higher is always worse. An unset one is INFINITY. */
struct throttle_spec {
    const char *name;
    uint64_t hash;
    struct signal_spec signal;
    double sign;
    double hold, resume, stop;
    struct strings jobs; /* empty for all */

    bool adapts;
    size_t resource; /* index into the config's resources */
    double target;
};

/* Needs the config's resources. */
void config_read_throttles(struct config *config, const struct json *value,
                           struct problems *problems);
/* Needs its jobs too: warns of the listed jobs that there are not. */
void config_check_throttles(const struct config *config, struct problems *problems);
void throttle_spec_free(struct throttle_spec *spec);
