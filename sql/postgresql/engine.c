/* The PostgreSQL engine's table of operations, its quoting, and its table of records. */
#include "sql/postgresql/internal.h"

static void add_doubling(struct buf *out, const char *text, char quote, const char *doubled)
{
    buf_add_char(out, quote);
    for (; *text; text++) {
        if (strchr(doubled, *text))
            buf_add_char(out, *text);
        buf_add_char(out, *text);
    }
    buf_add_char(out, quote);
}

static void add_name(struct buf *out, const char *name)
{
    add_doubling(out, name, '"', "\"");
}

/* The connection is always in UTF-8, where no byte of a longer character is a quote. */
static void add_string(struct session *session, struct buf *out, const char *text)
{
    buf_add_text(out, strchr(text, '\\') ? " E" : "");
    add_doubling(out, text, '\'', "'\\");
}

/* A string takes the type of the column that it is compared with. */
static void add_key_value(struct session *session, struct buf *out, const struct key_column *column,
                          const char *text)
{
    add_string(session, out, text);
}

#define SCHEMA_OID "(SELECT oid FROM pg_namespace WHERE nspname = '" RECORDS_SCHEMA "')"
#define RECORDS_OID                                                                                \
    "(SELECT oid FROM pg_class WHERE relname = 'records' AND relnamespace = " SCHEMA_OID ")"

static bool has_records(struct session *session, bool *exists)
{
    return session_ask(session, xstrdup("SELECT " RECORDS_OID " IS NOT NULL"), exists);
}

static bool check_records(struct session *session)
{
    const struct postgresql *state = session->state;
    bool allowed;
    if (!session_ask(
            session,
            xstrdup(
                "SELECT coalesce(has_schema_privilege(n, 'USAGE') AND"
                " coalesce(has_table_privilege(t, 'SELECT') AND has_table_privilege(t, 'INSERT')"
                " AND has_table_privilege(t, 'UPDATE'), has_schema_privilege(n, 'CREATE')),"
                " has_database_privilege(current_database(), 'CREATE'))"
                " FROM (SELECT " SCHEMA_OID " AS n, " RECORDS_OID " AS t) AS found"),
            &allowed))
        return false;
    struct buf role = {0};
    add_name(&role, PQuser(state->connection));
    if (!allowed)
        session_fail(session, FAULT_ERROR,
                     "the role may not keep its checkpoints in " RECORDS
                     " (SQLSTATE 42501); in this "
                     "database, run CREATE SCHEMA " RECORDS_SCHEMA " AUTHORIZATION %s, or grant it "
                     "that schema and table if they exist, or set \"checkpoint\": \"agent\"",
                     buf_text(&role));
    buf_free(&role);
    return allowed;
}

/* A dump holds a regclass as a name. So when a whole database is restored, its records still point
 * to their tables, but not when one table is made again. */
static bool create_records(struct session *session)
{
    const struct postgresql *state = session->state;
    bool has_schema;
    /* IF NOT EXISTS asks for the privilege even if there is nothing to create. */
    if (check_records(session) && pg_begin(session, true) &&
        session_ask(session, xstrdup("SELECT " SCHEMA_OID " IS NOT NULL"), &has_schema) &&
        (has_schema || pg_query(session, "CREATE SCHEMA " RECORDS_SCHEMA, NULL, NULL)) &&
        pg_query(session,
                 "CREATE TABLE IF NOT EXISTS " RECORDS " (id text COLLATE \"C\" PRIMARY KEY,"
                 " job text NOT NULL, target text NOT NULL, table_id regclass, state text NOT NULL,"
                 " updated bigint NOT NULL); COMMIT",
                 NULL, NULL))
        return true;
    /* Another task was creating it at the same moment. */
    if (strlen(state->code) == 5 && strstr("23505 42P06 42P07 42710", state->code))
        session->fault = FAULT_BUSY;
    return false;
}

const struct engine postgresql_engine = {
    .schemes = (const char *const[]){"postgresql://", "postgres://", NULL},
    .syntax = {.escape_strings = true, .dollar_quotes = true, .nested_comments = true},
    .has_schemas = true,
    .compares_rows = true,
    .connect = pg_connect,
    .disconnect = pg_disconnect,
    .export_variables = pg_export_variables,
    .list_databases = pg_list_databases,
    .list_tables = pg_list_tables,
    .is_standby = pg_is_standby,
    .read_signal = pg_read_signal,
    .add_name = add_name,
    .add_string = add_string,
    .add_key_value = add_key_value,
    .identify = pg_identify,
    .describe = pg_describe,
    .begin = pg_begin,
    .query = pg_query,
    .execute = pg_execute,
    .execute_alone = pg_execute_alone,
    .records_table = RECORDS,
    .read_table_id = "table_id::oid",
    .lock_clause = "FOR UPDATE",
    .keep_duplicate = "ON CONFLICT DO NOTHING",
    .has_records = has_records,
    .create_records = create_records,
    .utc_suffix = "+00",
    .explain = "EXPLAIN",
    .check_records = check_records,
    .mark_storage = pg_mark_storage,
    .was_refilled = pg_was_refilled,
    .claim_worker = pg_claim_worker,
    .list_visitors = pg_list_visitors,
    .blocks_nobody = pg_blocks_nobody,
};
