/* The `nodes` section of the config, checked: the levels, and how to make their nodes. */
#pragma once

#include "common/json/read.h"
#include "nodesrc/tree.h"

/* What a plan needs from the agent's own settings. */
struct plan_settings {
    const char *instance;
    int64_t max_nodes;
    int64_t refresh_ms; /* between runs of a script, unless it says otherwise */
    int64_t retry_ms;   /* after a failure */
};

struct partition {
    unsigned level; /* 0 for no partition */
    int64_t index;
    int64_t count; /* 0 keeps the node with the instance's name */
};

struct source {
    const struct source_kind *kind;
    void *prefs;
    uint64_t hash;                  /* the same for sources that list the same names */
    char *label;                    /* names it in errors */
    unsigned parent_level;          /* if the kind has one */
    int64_t refresh_ms, timeout_ms; /* if the kind lists */
};

struct cron;

/* One item of an add_time source. */
struct plan_schedule {
    const struct cron *cron; /* the source's */
    int64_t delay;           /* this host's splay */
    unsigned level;          /* of its nodes */
};

/* Owns all its data, and does not change once read, so threads may share it. */
struct plan {
    struct strings levels; /* from "instance" down; "worker" is not among them */
    ARRAY(struct source) sources;
    ARRAY(struct plan_schedule) schedules;
    enum node_order order;
    struct partition partition;
    char *instance;
    int64_t max_nodes, refresh_ms, retry_ms;
    int64_t longest_splay;   /* seconds by which a time node may come after its time */
    uint32_t time_levels;    /* a bit for each level that has time nodes */
    uint64_t hash;           /* the same for plans that make the same nodes */
    uint64_t zones_hash;     /* of the time zones that its schedules use */
    struct json *database;   /* of its database source, as database_read() gives it; or NULL */
    unsigned database_level; /* of that source's databases */
    /* While reading: the fewest nodes that each level will have. */
    double least_nodes[MAX_LEVELS + 1];
};

/* The unknown keys that are errors anywhere in the section. */
extern const struct lookalike plan_lookalikes[];

/* Reads from bistro_settings. Always returns a plan; use it only if there were no errors. */
struct plan *plan_read(const struct json *settings, const struct plan_settings *own,
                       struct problems *problems);
void plan_free(struct plan *plan);

/* Finds a level by name, or records an error about value. "worker" gives levels->count. */
bool level_find(const struct strings *levels, const char *name, const struct json *value,
                struct problems *problems, unsigned *level);
/* As level_find, for a value that holds the name and may be absent. */
bool level_read(const struct strings *levels, const struct json *value, struct problems *problems,
                unsigned *level);
