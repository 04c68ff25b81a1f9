/* Finds the worker that a request means, and proves that it belongs to the server at the other end
 * of the task's connection. */
#pragma once

#include "common/base/error.h"
#include "common/os/priority_protocol.h"
#include "common/os/process.h"

struct identity {
    enum priority_server kind;
    struct process worker; /* a process or a thread, with its ID in our PID namespace */
    struct process server; /* its parent, or the process of which it is a thread */
};

/* client is the process that asks, and connection_fd is its connection to the server. */
bool proof_find(const struct priority_request *request, pid_t client, int connection_fd,
                struct identity *identity, struct error *error);
/* Whether the server has closed the connection, after which its worker may serve someone else. */
bool proof_has_lapsed(int connection_fd);
