/* What bistro-sql needs of a kind of database server. The chunk loop, the record and the retries
 * are the same for all, and reach the server only through this table.
 *
 * An operation that fails calls session_fail() and returns false. One that waits must end its work
 * in the server once session_must_cancel() is true, and fail with FAULT_CANCELLED. All values are
 * text without NUL, and names are not escaped. */
#pragma once

#include "sql/lexer.h"
#include "sql/session.h"

/* The table of records, on an engine that has no schemas. It is left out of listings. */
#define RECORDS_TABLE "bistro_records"

struct table {
    char *schema; /* NULL on an engine that has none */
    char *name;
    char *quoted; /* what {table} becomes */
};

/* A key owns these strings. Only the first two are required. */
struct key_column {
    char *name;
    char *as_text;      /* an expression of the bare column that gives its value without loss */
    char *collation;    /* as it follows COLLATE, if the index's differs from the column's */
    int type;           /* for the engine's add_key_value() */
    bool is_descending; /* in the index; only on an engine that does not compare rows */
};

/* Columns that are never null, and that an index keeps unique and in order. */
struct key {
    ARRAY(struct key_column) columns;
    char *index_hint; /* follows the table's name in the queries that find a chunk's end */
};

struct table_facts {
    struct key key;   /* without columns if the table has no usable one */
    int64_t rows;     /* a cheap estimate; 0 if there is none */
    char *not_atomic; /* why a rollback would not undo a change, as for MyISAM; or NULL */
};

enum likeness { TABLE_SAME, TABLE_OTHER, TABLE_UNSURE };

enum signal_kind {
    SIGNAL_REPLICA_LAG,
    SIGNAL_ACTIVE_QUERIES,
    SIGNAL_LOCK_WAITS,
    SIGNAL_TRAFFIC, /* the sessions, not ours, that have begun or ended a query just now */
};

struct reading {
    double value;      /* lag is in seconds */
    char replica[128]; /* the one that lags most, if any does */
    /* With the lag of a primary that has replicas: where its log ends, and how far the slowest has
     * got. They are only to be compared. */
    bool has_positions;
    double written, replayed;
};

/* A session of another program. */
struct visitor {
    int32_t id; /* as the server numbers its processes */
    bool is_writing;
};

typedef ARRAY(struct visitor) visitor_list;

struct claim;

/* A null is NULL. The values last until the callback returns, which must not use the session. */
typedef void row_callback(void *context, const char *const *values, size_t count);
/* schema is NULL for a database, and on an engine that has none. */
typedef void name_callback(void *context, const char *schema, const char *name);

struct engine {
    const char *const *schemes; /* how its URLs start, as in "mysql://"; NULL ends the list */
    struct syntax syntax;
    bool has_schemas;
    bool has_one_writer; /* each of a task's transactions keeps all other writers waiting */
    bool compares_rows;  /* (a, b) > (1, 2) uses an index; otherwise it is spelled out with OR */

    /* Connects to session->database, or to any if that is NULL, and sets session->state. No message
     * may quote the URL. After a failure, and after FAULT_LOST, disconnect() is called. */
    bool (*connect)(struct session *session);
    /* Accepts a NULL state. */
    void (*disconnect)(struct session *session);

    /* Calls session_export() for the variables that lead a client to session->database. */
    bool (*export_variables)(struct session *session);

    bool (*list_databases)(struct session *session, name_callback *each, void *context);
    /* Covers each row once, and leaves out the records. */
    bool (*list_tables)(struct session *session, name_callback *each, void *context);
    bool (*is_standby)(struct session *session, bool *standby);
    /* Called at each interval on one connection, after is_standby(). */
    bool (*read_signal)(struct session *session, enum signal_kind kind, struct reading *reading);

    /* These three append SQL. The last takes what as_text gave, which has since been stored where
     * others can write, so it must quote or check it. */
    void (*add_name)(struct buf *out, const char *name);
    void (*add_string)(struct session *session, struct buf *out, const char *text);
    void (*add_key_value)(struct session *session, struct buf *out, const struct key_column *column,
                          const char *text);

    /* Appends what tells this table from an earlier one of its name, or nothing if there is no such
     * table. It must be the same on a replica. Called in every chunk's transaction. */
    bool (*identify)(struct session *session, const struct table *table, struct buf *identity);
    /* Fills zeroed facts. Called in a transaction, about once for each connection. */
    bool (*describe)(struct session *session, const struct table *table, struct table_facts *facts);

    /* Opens a transaction in which a lock wait ends after session->lock_timeout_ms, and each query
     * sees what has been committed. It is ended by query() with COMMIT or ROLLBACK. */
    bool (*begin)(struct session *session, bool will_write);
    /* Runs one statement of ours. each may be NULL. */
    bool (*query)(struct session *session, const char *sql, row_callback *each, void *context);
    /* Runs one statement of the job's in the open transaction, drops its rows as they come, and
     * adds those that it changed to *changed. Work that the server skipped is a failure. So is a
     * statement that would end the transaction or cannot run in one: FAULT_NEEDS_NO_TRANSACTION. */
    bool (*execute)(struct session *session, const char *sql, int64_t *changed);
    /* Runs such a statement, with no transaction open. table is NULL for a database's task. */
    bool (*execute_alone)(struct session *session, const char *sql, const struct table *table,
                          int64_t *changed);

    /* The table of records has these columns:
     *   id          32 ASCII characters; the primary key
     *   job, target text; target is the node's name after the database's and its dot
     *   table_id    text, or null: what identify() gave
     *   state       text: JSON, of up to 64 KB
     *   updated     a 64-bit integer: epoch seconds */
    const char *records_table;  /* as written in SQL */
    const char *read_table_id;  /* an expression for table_id, in the form that identify() gives */
    const char *lock_clause;    /* ends a SELECT that locks its rows; may be empty */
    const char *keep_duplicate; /* ends an INSERT that must do nothing if the id is there */
    /* Both are called with no transaction open. Another process may be creating it too. */
    bool (*has_records)(struct session *session, bool *exists);
    bool (*create_records)(struct session *session);

    /* The rest may be NULL. */

    const char *utc_suffix; /* follows a time in UTC, as in '2030-01-31 23:59:59' */
    const char *explain; /* before a statement, has it checked in a transaction that only reads */
    /* Fails if the records could not be created or written. Changes nothing. */
    bool (*check_records)(struct session *session);
    /* For an engine on which a table keeps its identity when it is emptied and filled again. The
     * first appends a mark of the rows' storage. The second tells whether that may have happened
     * since the mark was made. */
    bool (*mark_storage)(struct session *session, const struct table *table, struct buf *mark);
    bool (*was_refilled)(struct session *session, const struct table *table, const char *mark,
                         bool *refilled);
    /* For an engine whose tables have no identity until they are given one; see mark.h. The first
     * is called with no transaction open. The second stands in for a test of equality. */
    bool (*mark_table)(struct session *session, const struct table *table);
    enum likeness (*compare_identities)(const char *recorded, const char *current);
    /* Fails if mark_table() would be refused. Changes nothing, and may end the transaction. */
    bool (*check_marking)(struct session *session, const struct table *table);
    /* Appends a comparison of a column with a key's value, in place of add_key_value(). */
    void (*add_comparison)(struct session *session, struct buf *out, const char *qualifier,
                           const struct key_column *column, const char *sign, const char *text);
    bool
        shuns_subquery; /* as_text must see the table's own column, and skipped rows cost nothing */
    const char *from_epoch; /* a function that gives the session's time for epoch seconds */
    /* Says which worker serves the connection. Fails with FAULT_ERROR if that may be shared.
     * Without this operation, the worker is this very process. */
    bool (*claim_worker)(struct session *session, struct claim *claim);
    /* Appends the sessions whose application name has the badge. */
    bool (*list_visitors)(struct session *session, const char *badge, visitor_list *visitors);
    /* Whether a statement takes no lock that a query or a write waits for. */
    bool (*blocks_nobody)(struct lexer statement);
    /* How long to leave the database to others, after a chunk's commit. */
    int64_t (*rest_ms)(struct session *session);
};

/* Notes one replica's place in the log of a primary that has written so much. */
void reading_add_position(struct reading *reading, double written, double replayed);

/* NULL, after setting the error, if no engine has the URL's scheme. */
const struct engine *engine_for(const char *url, struct error *error);

/* Whether two results of identify(), either of which may be NULL or empty, are of one table. */
enum likeness engine_compare(const struct engine *engine, const char *recorded,
                             const char *current);

extern const struct engine mysql_engine, postgresql_engine, sqlite_engine;
