/* SQLite connections with cached statements, bound values and versioned schemas.
 *
 * Failure is sticky: after one call fails, the later ones do nothing until the next sql_begin()
 * or sql_check(), so a run of statements needs one check at its end. One thread at a time. */
#pragma once

#include "common/base/error.h"
#include "common/base/map.h"

#include <sqlite3.h>

struct schema {
    const char *what; /* as in "status database" */
    int application_id;
    /* NULL-terminated scripts; script i takes the file from version i to i + 1. Only append. */
    const char *const *migrations;
    bool durable;         /* a commit survives power loss; the file is checked when opened */
    const char *recovery; /* what to do about a damaged file; NULL if the caller sees to it */
    /* Optional: a query, valid in every version, that gives 1 if a row breaks a CHECK constraint.
     * It then stands in for them when the file is checked. */
    const char *breaks_constraints;
};

struct sql {
    sqlite3 *db;
    char *path;
    struct map statements;
    bool failed;
    bool damaged; /* some failure has shown the file to be corrupt */
    struct error error;
};

int schema_version(const struct schema *schema);

/* Opens a file in WAL mode, creating or migrating it as needed. A file that is damaged, foreign or
 * from a newer version is refused and left as it is. This must be the process's first connection to
 * it. */
struct sql *sql_open(const char *path, const struct schema *schema, struct error *error);
/* The same, and says whether a refusal was for damage. */
struct sql *sql_open_or_diagnose(const char *path, const struct schema *schema, bool *damaged,
                                 struct error *error);
/* Opens an existing file with no questions asked about its schema. */
struct sql *sql_open_existing(const char *path, bool writable, struct error *error);
/* Opens an existing file for reading, and leaves no WAL files behind if there were none. */
struct sql *sql_open_untouched(const char *path, struct error *error);
void sql_close(struct sql *sql);
/* Removes a database and its WAL files. */
void sql_remove(const char *path);
/* Renames them, and replaces any database of the new name. No connection may be open. */
bool sql_rename(const char *from, const char *to, struct error *error);

/* Starts a statement. Each letter of types binds one argument: s for a string (NULL allowed), i for
 * an int64_t, b for a const struct buf *. They must stay valid until the last step. */
sqlite3_stmt *sql_query(struct sql *sql, const char *text, const char *types, ...);
/* True while there is a row. To stop before the last, call sqlite3_reset(). */
bool sql_step(struct sql *sql, sqlite3_stmt *statement);
/* Steps to the end. */
void sql_finish(struct sql *sql, sqlite3_stmt *statement);
/* Steps to the end, and returns the first column of the last row, or 0. */
int64_t sql_integer(struct sql *sql, sqlite3_stmt *statement);
/* A column as text, valid until the next step; NULL for an SQL null. */
const char *sql_text(sqlite3_stmt *statement, int column);

/* Reads the whole file. Damage can hide rows from a query that succeeds, and this finds it. If the
 * check cannot run, it fails as any statement does. */
bool sql_finds_damage(struct sql *sql);

#define SQL_RUN(sql, ...) sql_finish(sql, sql_query(sql, __VA_ARGS__))

void sql_begin(struct sql *sql);
/* Commits, or rolls back if anything failed. */
bool sql_commit(struct sql *sql, struct error *error);
/* Reports and clears the failure, if there is one. */
bool sql_check(struct sql *sql, struct error *error);
