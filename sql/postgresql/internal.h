/* The parts of the PostgreSQL engine. struct engine says what each operation must do.
 *
 * A pooler may give each transaction to another backend, and that backend to another client next.
 * So every setting is local to a transaction, and nothing is prepared or locked beyond one. */
#pragma once

#include "sql/engine.h"
#include "sql/priority.h"

#include <libpq-fe.h>

/* Not "bistro": a role of that name would then create its own tables there. */
#define RECORDS_SCHEMA "bistro_fleet"
#define RECORDS RECORDS_SCHEMA ".records"

/* The server's WAL had reached this position at this time. */
struct wal_sample {
    double position;
    int64_t time_ms;
};

struct postgresql {
    PGconn *connection;
    bool in_job_statement;
    struct buf skipped; /* the first warning that a job's statement left work undone */
    char code[6];       /* the SQLSTATE of the last error */
    bool standby;
    ARRAY(struct wal_sample) samples;
};

/* connection.c */
bool pg_connect(struct session *session);
bool pg_export_variables(struct session *session);
void pg_disconnect(struct session *session);
/* sql may hold several statements. */
bool pg_query(struct session *session, const char *sql, row_callback *each, void *context);
bool pg_run_job_statement(struct session *session, const char *sql, int64_t *changed);
int pg_version(const struct session *session);
/* Whether the connection has a backend to itself, with no pooler in between. */
bool pg_is_direct(struct session *session, bool *is_direct);

/* errors.c. Both return false. */
bool pg_fail(struct session *session, const PGresult *result);
bool pg_fail_to_connect(struct session *session);
void pg_hear_notice(void *context, const PGresult *notice);

/* catalog.c */
bool pg_list_databases(struct session *session, name_callback *each, void *context);
bool pg_list_tables(struct session *session, name_callback *each, void *context);
bool pg_identify(struct session *session, const struct table *table, struct buf *identity);
bool pg_describe(struct session *session, const struct table *table, struct table_facts *facts);
bool pg_mark_storage(struct session *session, const struct table *table, struct buf *mark);
bool pg_was_refilled(struct session *session, const struct table *table, const char *mark,
                     bool *refilled);

/* statements.c */
bool pg_blocks_nobody(struct lexer lexer);
bool pg_begin(struct session *session, bool will_write);
bool pg_execute(struct session *session, const char *sql, int64_t *changed);
bool pg_execute_alone(struct session *session, const char *sql, const struct table *table,
                      int64_t *changed);

/* indexes.c */
struct index_build {
    char *table; /* as an SQL string; NULL if the statement builds no index on a known table */
    char *name;  /* as written; NULL if the server chooses it */
    bool concurrent;
};

struct index_build pg_index_build_of(struct session *session, const char *sql,
                                     const struct table *table);
void pg_index_build_free(struct index_build *build);
/* Runs the statement alone, and drops the invalid indexes that attempts at it leave. */
bool pg_index_build_run(struct session *session, const struct index_build *build, const char *sql);
/* Fails unless the index that was named is valid, and is on that table. */
bool pg_index_build_check(struct session *session, const struct index_build *build);

/* workers.c */
bool pg_claim_worker(struct session *session, struct claim *claim);
bool pg_list_visitors(struct session *session, const char *badge, visitor_list *visitors);

/* signals.c */
bool pg_is_standby(struct session *session, bool *standby);
bool pg_read_signal(struct session *session, enum signal_kind kind, struct reading *reading);
