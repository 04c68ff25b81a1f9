/* bistro_settings.throttles. */
#pragma once

#include "common/json/read.h"

struct config;

enum signal_kind {
    SIGNAL_PROBE,
    SIGNAL_PRESSURE,
    SIGNAL_LOAD,
    SIGNAL_FREE_SPACE,
    SIGNAL_FILE,
    SIGNAL_DATABASE,
    SIGNAL_KINDS,
};

struct signal_spec {
    enum signal_kind kind;
    struct strings argv; /* of a probe */
    bool stream;         /* the probe keeps running, and prints a line for each reading */
    char *path;          /* or the name of a database's signal */
    bool percent;        /* free space as a share, not in bytes */
    int64_t every_ms, timeout_ms;
};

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

struct signal_spec signal_spec_copy(const struct signal_spec *spec);
void signal_spec_free(struct signal_spec *spec);
