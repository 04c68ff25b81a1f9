/* One connection to MySQL or MariaDB, whose waits can be interrupted. Failures go to its session.
 */
#pragma once

#include "sql/engine.h"
#include "sql/mysql/address.h"

#include <mysql.h>

/* Starts each statement, so that people and the signals can tell ours from the application's. */
#define STATEMENT_TAG "/* bistro */ "

struct link {
    struct session *session;
    const struct address *address;
    const struct endpoint *endpoint;
    MYSQL *mysql; /* NULL while closed */
    bool is_mariadb;
    char lock[32];      /* a named lock by which others find it; without one, a cancel closes it */
    bool is_cancelling; /* the statement in hand has been told to end */
    int64_t give_up_ms; /* when the wait in hand ends, whatever the server does */
};

struct row {
    const char *const *values;
    const MYSQL_FIELD *fields;
    size_t count;
};

typedef void link_callback(void *context, const struct row *row);

/* The first three members must be set, and the rest zeroed or left from an earlier connection. */
bool link_open(struct link *link, const char *database, int64_t timeout_ms);
/* Opens another link to the same server, even when the session must cancel. */
bool link_open_beside(const struct link *link, struct link *other);
/* Accepts a closed link. */
void link_close(struct link *link);

/* Runs one statement, and passes on the rows of all its results as they come. each may be NULL. */
bool link_query(struct link *link, const char *sql, link_callback *each, void *context);
/* Appends the values of the first row, if any, with "" for a null. row may be NULL. */
PRINTF_LIKE(3) bool link_fetch(struct link *link, struct strings *row, const char *format, ...);
/* Starts a statement whose answer is never read. The link can then only be closed. */
bool link_send(struct link *link, const char *sql);
bool link_in_transaction(const struct link *link);
/* The server's code for the last failure; 0 if there was none, or the link has closed. */
unsigned link_error_code(const struct link *link);

/* The value of the column of that name, or "" if it is null or there is none. */
NEVER_NULL const char *row_value(const struct row *row, const char *name);
