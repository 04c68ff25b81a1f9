/* What the files of the engine for SQLite share. Most are the operations of engine.h. */
#pragma once

#include "sql/engine.h"

#include <sqlite3.h>

#define WRITE_MEND "let the agent's user write to the file and to its folder"

/* A session's state. */
struct shard {
    sqlite3 *db;
    char *path;
    int64_t busy_since_ms;
    /* For sharing the one write lock. */
    int64_t locked_ms;    /* when it was last taken */
    int64_t rested_ms;    /* when the last full rest ended */
    int64_t others_ms;    /* when another program was last seen, or 0 */
    int64_t data_version; /* changes when another connection commits; 0 before it is read */
};

static inline struct shard *shard_of(const struct session *session)
{
    return session->state;
}

/* connection.c */

bool lite_connect(struct session *session);
void lite_disconnect(struct session *session);
bool lite_begin(struct session *session, bool will_write);
int64_t lite_rest_ms(struct session *session);
bool lite_query(struct session *session, const char *sql, row_callback *each, void *context);
/* As lite_query(), with the format of sqlite3_mprintf(): %Q quotes a string, and "%w" a name. */
bool lite_queryf(struct session *session, row_callback *each, void *context, const char *format,
                 ...);
/* A row_callback that adds every value, or "" for a null, to the struct strings at context. */
void lite_collect(void *context, const char *const *values, size_t count);
/* Fails the session with the connection's last error. */
bool lite_fail(struct session *session);
/* Fails if the open file is no longer the one at its path. */
bool lite_is_in_place(struct session *session);

/* values.c */

/* Gives a connection the functions that keys' expressions use. */
bool lite_add_functions(sqlite3 *db);
void lite_add_name(struct buf *out, const char *name);
void lite_add_string(struct session *session, struct buf *out, const char *text);
struct key_column lite_key_column(const char *name);
void lite_add_key_value(struct session *session, struct buf *out, const struct key_column *column,
                        const char *text);

/* tables.c */

bool lite_list_tables(struct session *session, name_callback *each, void *context);
bool lite_identify(struct session *session, const struct table *table, struct buf *identity);
bool lite_mark(struct session *session, const struct table *table);
bool lite_describe(struct session *session, const struct table *table, struct table_facts *facts);
bool lite_has_records(struct session *session, bool *exists);
bool lite_check_records(struct session *session);
bool lite_create_records(struct session *session);
