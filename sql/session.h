/* One connection to a server, why its last operation failed, and the signals that interrupt it. */
#pragma once

#include "common/base/array.h"
#include "common/base/buf.h"
#include "common/base/clock.h"
#include "common/base/error.h"

/* How long a connection may take to open, unless the URL says otherwise. */
#define CONNECT_TIMEOUT_MS 10000

enum fault {
    FAULT_ERROR,                /* the task backs off */
    FAULT_HOPELESS,             /* no retry can help, so the task fails */
    FAULT_BUSY,                 /* a lock timeout or a deadlock; the transaction is tried again */
    FAULT_LOST,                 /* the connection is gone, or the server cannot be reached */
    FAULT_CANCELLED,            /* because session_must_cancel() was true */
    FAULT_NEEDS_NO_TRANSACTION, /* and nothing was done that a rollback does not undo */
};

struct server {
    const struct engine *engine;
    const char *url;
    char *password;                 /* from password_file, or NULL */
    struct strings databases;       /* globs; with none, every database is listed */
    struct strings ignore_replicas; /* globs for the replicas whose lag does not count */
};

struct session {
    const struct engine *engine;
    const struct server *server;
    const char *database; /* not escaped; NULL if any will do */
    const char *job;      /* to mark the connection with; may be NULL */
    const char *badge;    /* to end the exported application name with; may be NULL */
    const struct strings *kept_variables; /* the names that session_export() leaves alone */
    int64_t lock_timeout_ms, connect_timeout_ms;
    int64_t deadline_ms; /* of the operation in hand; CLOCK_NEVER if it has none */
    bool yields;         /* SIGUSR1 gives that operation less than a second more */
    void *state;         /* the engine's; NULL unless connected */
    int64_t connections; /* how many it has opened */
    enum fault fault;
    struct error error; /* one line: the cause, the server's code, and the mend */
};

NEVER_NULL struct session *session_new(const struct server *server, const char *database);
void session_free(struct session *session);
/* Does nothing if it is connected already. */
bool session_connect(struct session *session);
void session_disconnect(struct session *session);
/* Sets an environment variable, unless the value is NULL or the job sets it itself. */
void session_export(const struct session *session, const char *name, const char *value);

/* Returns false. The arguments may include session->error.text. */
PRINTF_LIKE(3)
bool session_fail(struct session *session, enum fault fault, const char *format, ...);
/* Runs a query, and appends the values of its first row, if any, with "" for a null. */
bool session_fetch(struct session *session, const char *sql, struct strings *row);
/* The same for a query that gives one value, and takes over sql. *yes is whether it is "t" or 1. */
bool session_ask(struct session *session, char *sql, bool *yes);
/* Runs a statement whose rows do not matter, and takes over sql. */
bool session_do(struct session *session, char *sql);
/* An SQL string, for the caller to free. */
NEVER_NULL char *session_quote(struct session *session, const char *text);
/* Ends the open transaction, if any, or else the connection. Keeps the fault and the error. */
void session_roll_back(struct session *session);

/* Whether SIGTERM or SIGINT has come, or the deadline has passed. Cheap. */
bool session_must_cancel(const struct session *session);
/* As poll(2) on one descriptor, which may be -1, until a monotonic time. Returns the events that
 * came, or 0 at that time or soon after any signal. */
int session_poll(int descriptor, short events, int64_t until_ms);

/* The first is for SIGUSR1 alone, so that SIGINT still ends a wait for the request. */
void signals_catch_yield(void);
void signals_catch(void);
/* SIGTERM or SIGINT has come. */
bool signals_say_stop(void);
/* SIGUSR1 has come. */
bool signals_say_yield(void);

bool globs_match(const struct strings *globs, const char *name);
