/* The connection to the shared store, and the version of its tables.
 *
 * Every statement commits by itself. So a host that freezes or is cut off holds no lock, and a
 * pooler may give each statement another server connection. */
#pragma once

#include "sql/request.h"
#include "sql/shared/dialect.h"

struct store {
    struct session *session; /* has the error, after a failure */
    const struct dialect *dialect;
    enum format format;
    char *database;
    int64_t trusted_until_ms; /* until then, a new connection does not read the version again */
    struct server *server;    /* a copy, with a password of its own */
    const char *password_file;
    int64_t patience_ms; /* for each statement */
    int64_t used_ms;     /* when the last one ended */
};

struct store store_new(const struct request *request, enum format format);
void store_free(struct store *store);

/* Connects if need be, makes or migrates the tables, and refuses those of a newer version. */
bool store_open(struct store *store);
/* Runs one statement, and takes over sql. each may be NULL. */
bool store_run(struct store *store, char *sql, row_callback *each, void *context);
/* The same for a query that gives one number. It is left alone if there is no row. */
bool store_fetch(struct store *store, char *sql, int64_t *number);
/* Gives a number that is higher than any that the store has given before. */
bool store_count(struct store *store, int64_t *number);
