/* The JSON request that every mode reads. */
#pragma once

#include "common/json/json.h"
#include "sql/names.h"

enum checkpoint { CHECKPOINT_DATABASE, CHECKPOINT_AGENT };
enum if_changed { IF_CHANGED_FAIL, IF_CHANGED_CONTINUE, IF_CHANGED_RESTART };
enum server_priority {
    SERVER_PRIORITY_IDLE_IF_POSSIBLE,
    SERVER_PRIORITY_IDLE,
    SERVER_PRIORITY_NORMAL
};

struct request {
    struct json *document, *task; /* the strings and values below point into these */
    struct server server;
    const char *job, *node; /* NULL if absent */
    struct target target;

    struct strings sql;
    const struct json *config, *data;
    enum checkpoint checkpoint;
    enum if_changed if_changed;
    int64_t retry_ms;
    int64_t chunk_ms, lock_timeout_ms, replica_lag_ms, period, restart; /* 0 if absent */
    double rest_ratio;                                                  /* negative if absent */
    enum server_priority priority;
    const char *priority_socket;

    int64_t every_ms;
    struct strings signals;

    struct strings keep;
};

/* Fills a zeroed request from BISTRO_SQL or stdin. node and task are the task protocol's arguments,
 * or NULL. Free it whether or not this worked. */
bool request_read(struct request *request, const char *node, const char *task, struct error *error);
void request_free(struct request *request);
