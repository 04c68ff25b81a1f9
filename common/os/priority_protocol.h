/* What bistro-sql says to bistro-priority, and what it hears back.
 *
 * One connection stands for one worker, which is the process or thread of a database server that
 * serves a task. Each request and each reply is one packet on a Unix socket. When the connection
 * ends, the worker gets its normal priority back.
 *
 * The two programs may be of different releases, so numbers are never reused. */
#pragma once

#include <stdint.h>

/* Where the systemd unit listens. */
#define PRIORITY_SYSTEM_SOCKET "/run/bistro-priority.sock"
/* As with systemd's socket activation, the program gets its listening socket as this descriptor. */
#define PRIORITY_LISTENER_FD 3

enum priority_verb {
    /* Comes first, and once. Unless the server is PRIORITY_SELF, it carries the descriptor of a
     * connection to the server. It has a reply. */
    PRIORITY_ATTACH = 1,
    /* Has no reply. */
    PRIORITY_LOWER = 2,
    /* Has a reply, which comes once the worker is at its normal priority. */
    PRIORITY_RAISE = 3,
};

enum priority_server { PRIORITY_SELF = 1, PRIORITY_POSTGRESQL = 2, PRIORITY_MYSQL = 3 };

/* What the worker is about to do, which decides what happens when it starves. */
enum priority_work {
    PRIORITY_NO_WORK = 0,
    /* Others may wait for its locks until it ends, so it is raised until then. */
    PRIORITY_LOCKING = 1,
    /* It writes, but holds each lock only for a moment, so it is raised only until it has run. */
    PRIORITY_UPKEEP = 2,
    /* Likewise, and since it only reads, it can also wait for an idle disk. */
    PRIORITY_READING = 3,
};

struct priority_request {
    int32_t verb;
    int32_t server;
    /* As the server numbers its processes or threads: the one that serves the connection, and the
     * worker. They differ only for another program's session on PostgreSQL. */
    int32_t own_id, worker_id;
    int32_t work;
};

struct priority_reply {
    int32_t has_starved; /* since the last reply */
    char refusal[252];   /* empty on success */
};
