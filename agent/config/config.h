/* The whole config, checked. Once it is loaded, only the nodes that its jobs admit change. */
#pragma once

#include "agent/config/daemon.h"
#include "agent/config/job.h"
#include "agent/config/throttles.h"
#include "common/base/text.h"
#include "common/fleet/seal.h"
#include "common/json/layers.h"

#define JOB_PREFIX "bistro_job->"

enum enforcement { ENFORCE_NONE, ENFORCE_SOFT, ENFORCE_HARD };

struct resource_config {
    struct resource_spec spec; /* first, so that the model can point to either */
    int64_t weight;
    bool on_worker; /* declared on the worker level; the instance holds it */
    enum enforcement enforcement;
    double physical_unit; /* the cores or megabytes that 1 of it stands for */
};

struct config {
    struct layers layers;
    struct json *merged;
    uint64_t hash;
    struct strings warnings;

    struct host *host; /* borrowed */
    struct daemon_settings daemon;
    struct keys keys; /* after config_load_secrets() */
    bool enabled;
    int64_t working_wait_ms;
    const struct policy *policy;
    struct strings levels; /* from "instance" down; index levels.count stands for "worker" */
    struct plan *plan;     /* whoever builds the nodes may take this over */
    uint64_t plan_hash;
    int64_t longest_splay; /* these two are the plan's */
    uint32_t time_levels;
    struct json *database;   /* as database_read() gives it, or NULL */
    unsigned database_level; /* of its databases, or 0 if it gives no nodes */
    bool watches_database;   /* it is one server, which has a role and signals */
    enum role role;          /* as that was when the config was read */
    ARRAY(struct resource_config *) resources;
    ARRAY(struct shared_resource) shared; /* the narrowest first */
    ARRAY(struct throttle_spec) throttles;
    struct job_rules rules; /* the defaults for jobs */
    ARRAY(struct job *) jobs;
    struct map jobs_by_name;
};

/* What a config is loaded from, besides its files. */
struct config_inputs {
    const struct flags *flags;
    struct host *host;
    struct central *central;
    const struct config *running; /* NULL at start */
};

/* Returns NULL if anything but a job is wrong. Either way, problems gets the errors and warnings,
 * those of invalid jobs included; their values must not be used. */
struct config *config_load(const struct config_inputs *inputs, struct problems *problems);
/* Makes a config again from the text of its merged form and of its daemon's settings, and from the
 * paths of its layers that had any bytes. Reads no file. The rest is as for config_load(). */
struct config *config_recall(const char *merged, const char *settings, const struct strings *paths,
                             const struct config_inputs *inputs, struct problems *problems);
/* Makes another config from the same text, for a host whose facts have changed. Reads no file. */
struct config *config_read_again(const struct config *config, const struct config_inputs *inputs,
                                 struct problems *problems);
/* Reads the key file and, at start, checks the token file. A config can be checked without them. */
bool config_load_secrets(struct config *config, bool at_start, struct error *error);
void config_free(struct config *config);

const struct job *config_find_job(const struct config *config, const char *name);
/* Removes from a map by job name the jobs that the config lacks. free_value may be NULL. */
void config_keep_jobs(const struct config *config, struct map *jobs, void (*free_value)(void *));
struct suggestion config_suggest_job(const struct config *config, const char *name);
const char *config_level_name(const struct config *config, unsigned level);

/* database.c. The first inserts a layer below all others, and returns whether it did; the second
 * fills in the merged settings; the third needs the plan. */
bool config_add_database_defaults(struct config *config, const struct json *merged,
                                  struct problems *problems);
void config_add_database_nodes(struct json *settings);
void config_read_database(struct config *config, const struct json *settings,
                          struct problems *problems);

/* resources.c: reads `resources` and the keys that adjust their limits. */
void config_read_resources(struct config *config, const struct json *settings, struct host *host,
                           struct problems *problems);
/* Applies a job's `resources` to demands, which has an item for each resource. */
void config_read_demands(const struct config *config, const struct json *value, amount *demands,
                         struct problems *problems);
/* Whether a name from the config means this host. */
bool config_names_this_host(const struct config *config, struct host *host, const char *name);
