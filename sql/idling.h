/* Keeps the worker of a task's own session at idle priority while it does the task's work. */
#pragma once

#include "sql/priority.h"

struct idling {
    const struct request *request;
    int guard_fd;       /* or -1 */
    int64_t connection; /* the session's count of connections, as of the last attempt to attach */
    int64_t retry_ms;   /* when to make another on the same connection */
    bool is_lowered;
    bool is_suspended; /* for the caller to set: nothing is lowered meanwhile */
    bool has_starved;  /* for the caller to clear */
    char *cause;       /* why it runs at normal priority, as last said; "" if it does not */
};

struct idling idling_start(const struct request *request);
void idling_end(struct idling *idling);

/* Call it on a connected session with no transaction open. It fails if the session does, or if the
 * job asks for idle priority by name and cannot have it. */
bool idling_prepare(struct idling *idling, struct session *session);
/* Both do nothing at normal priority. */
void idling_lower(struct idling *idling, enum priority_work work);
void idling_raise(struct idling *idling);

/* Whether a statement only reads, and locks no rows, as far as its words tell. */
bool statement_only_reads(const struct engine *engine, const char *sql);
