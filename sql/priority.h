/* Has bistro-priority lower and raise the worker that serves a task in the server. */
#pragma once

#include "common/os/priority_protocol.h"
#include "sql/request.h"

/* Which worker serves a connection, by the server's own account. The guard checks it. */
struct claim {
    enum priority_server server;
    int connection_fd; /* borrowed; -1 for PRIORITY_SELF */
    int32_t own_id, worker_id;
};

/* Returns a connection to the guard that stands for the worker, or -1. */
int priority_attach(const char *socket_path, struct claim claim, struct error *error);
/* Both return false if the guard has gone. */
bool priority_lower(int guard_fd, enum priority_work work);
/* Waits until it is done, and says whether the worker has starved since the last call. */
bool priority_raise(int guard_fd, bool *has_starved);

/* The line of the task protocol that says why the task runs at normal priority, or with NULL that
 * it no longer does. */
NEVER_NULL struct json *priority_warning(const char *cause);
/* Makes a cause into the error of a task that asked for idle priority by name. */
void priority_explain_refusal(struct error *error);
