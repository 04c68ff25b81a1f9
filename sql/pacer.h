/* Decides how long a task's chunks are, and how long it rests between them.
 *
 * On a quiet server, chunks are long and follow each other at once. Beside live traffic they are
 * short, so that a query that wants one of their rows does not wait long, and each is followed by a
 * rest. A task also waits while a replica has too much of its work still to replay. */
#pragma once

#include "sql/backlog.h"
#include "sql/request.h"

struct pacer {
    const struct request *request;
    double traffic; /* the share of recent looks that found live traffic, from 0 to 1 */
    int64_t traffic_due_ms, replicas_due_ms;
    int64_t starved_until_ms; /* the CPU counts as full until then */
    double rest_owed_ms, commit_ms;
    struct backlog backlog;
    bool has_told_of_traffic, has_told_of_replica, has_told_of_starving;
};

struct pacer pacer_start(const struct request *request);
void pacer_end(struct pacer *pacer);

/* Rests and waits as needed, until a signal asks the task to stop or yield. Call it before each
 * chunk, on a connected session with no transaction open. It fails only if the session does. */
bool pacer_wait(struct pacer *pacer, struct session *session);
/* How long the next chunk should take. */
double pacer_chunk_ms(const struct pacer *pacer);
/* Whether a chunk has just starved. The next would too, and only hold its locks for longer. So it
 * is to run at normal priority, and long rests take the place of the idle one. */
bool pacer_is_starved(const struct pacer *pacer);
/* A chunk's whole transaction took this long. */
void pacer_note(struct pacer *pacer, double took_ms, double commit_ms, bool has_starved);
