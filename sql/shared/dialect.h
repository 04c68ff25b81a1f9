/* What differs between the engines as a shared store. */
#pragma once

#include "sql/engine.h"

/* Each use of the store has its own tables and its own version, so that a new use does not lock out
 * the agents that know nothing of it. */
enum format { FORMAT_CLAIMS, FORMAT_HOSTS, FORMATS };

struct dialect {
    const struct engine *engine;
    const char *versions, *claims, *hosts, *rounds; /* the tables, as written in SQL */
    const char *now_ms;                             /* an expression for the server's clock */
    const char *greatest; /* the function that gives the larger of two numbers */
    /* These go before a write: one that must outlast a crash, and one that need not. */
    const char *durably, *hastily;
    /* Goes before a read that must follow an index, though the table has only just been filled. */
    const char *by_index;
    /* An UPDATE tells the number that it has set: through a function around the value, which
     * `recall` then reads, or else through RETURNING. */
    const char *remember, *recall;
    const char *has_versions; /* a query that gives true if that table exists */
    /* The statements that lead to each version, from 1. Each list ends with NULL. They may be cut
     * short, and run by many hosts at once, so each must be safe to repeat. */
    const char *const *const *migrations[FORMATS];

    /* Gives the allocated name of the database in the session's URL, or NULL for the default. */
    bool (*find_database)(struct session *session, char **name);
    /* Readies a new database for the tables. May be NULL. */
    bool (*prepare)(struct session *session);
};

const struct dialect *dialect_of(const struct engine *engine);
