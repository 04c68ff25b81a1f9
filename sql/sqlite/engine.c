/* The engine for SQLite: a job's statements, and the failures that they report as rows. */
#include "sql/mark.h"
#include "sql/sqlite/parts.h"
#include "sql/sqlite/shards.h"

static bool lite_is_standby(struct session *session, bool *standby)
{
    *standby = false;
    return shards_check(session);
}

/* A file has no replicas, and does not tell of other programs' queries. */
static bool lite_read_signal(struct session *session, enum signal_kind kind,
                             struct reading *reading)
{
    (void)session;
    (void)kind;
    *reading = (struct reading){0};
    return true;
}

static const char *text_at(sqlite3_stmt *statement, int column)
{
    const char *text = (const char *)sqlite3_column_text(statement, column);
    return text ? text : "";
}

/* pragma is what follows the word PRAGMA. */
static bool judge_pragma_row(struct session *session, struct lexer pragma, sqlite3_stmt *statement)
{
    const char *path = shard_of(session)->path, *first = text_at(statement, 0);
    struct lexer ahead = pragma;
    lexer_next(&ahead);
    if (lexer_accept(&ahead, "."))
        pragma = ahead;
    struct token name = lexer_next(&pragma);
    if (token_is(name, "integrity_check quick_check") && strcmp(first, "ok") != 0)
        return session_fail(session, FAULT_ERROR, "%s is damaged: %s", path, first);
    if (token_is(name, "foreign_key_check"))
        return session_fail(session, FAULT_ERROR, "%s: a row of %s refers to none in %s", path,
                            first, text_at(statement, 2));
    if (token_is(name, "wal_checkpoint") && sqlite3_column_int(statement, 0))
        return session_fail(session, FAULT_BUSY,
                            "%s: another connection kept the checkpoint from finishing", path);
    if (token_is(name, "journal_mode") && lexer_accept(&pragma, "= (")) {
        struct token wanted = lexer_next(&pragma);
        if (wanted.kind == TOKEN_WORD && !token_is(wanted, first))
            return session_fail(session, FAULT_ERROR, "%s: the journal mode is still %s", path,
                                first);
    }
    return true;
}

static bool step_to_end(struct session *session, sqlite3_stmt *statement, int64_t *changed)
{
    sqlite3 *db = shard_of(session)->db;
    struct lexer lexer = lexer_start(&session->engine->syntax, sqlite3_sql(statement));
    bool is_pragma = lexer_accept(&lexer, "PRAGMA");
    int64_t before = sqlite3_total_changes64(db);
    int result;
    while ((result = sqlite3_step(statement)) == SQLITE_ROW)
        if (is_pragma && !judge_pragma_row(session, lexer, statement))
            return false;
    if (result != SQLITE_DONE)
        return lite_fail(session);
    /* The total counts triggers' changes too, and the other is left over from the last write. */
    if (sqlite3_total_changes64(db) != before)
        *changed += sqlite3_changes64(db);
    return true;
}

static bool run(struct session *session, const char *sql, int64_t *changed)
{
    sqlite3_stmt *statement;
    const char *rest;
    if (sqlite3_prepare_v2(shard_of(session)->db, sql, -1, &statement, &rest) != SQLITE_OK)
        return lite_fail(session);
    struct lexer after = lexer_start(&session->engine->syntax, rest);
    while (lexer_accept(&after, ";"))
        continue;
    bool ok;
    if (!statement || lexer_next(&after).kind != TOKEN_END)
        ok = session_fail(session, FAULT_HOPELESS,
                          "each string in \"sql\" must be one statement; use a list for several");
    else if (sqlite3_bind_parameter_count(statement))
        ok = session_fail(session, FAULT_HOPELESS,
                          "the statement has a parameter, which would be null; use {config.KEY}");
    else
        ok = step_to_end(session, statement, changed);
    sqlite3_finalize(statement);
    return ok;
}

static bool lite_execute(struct session *session, const char *sql, int64_t *changed)
{
    struct lexer lexer = lexer_start(&session->engine->syntax, sql);
    while (lexer_accept(&lexer, ";"))
        continue;
    if (lexer_accept(&lexer, "BEGIN COMMIT END ROLLBACK"))
        return session_fail(session, FAULT_HOPELESS,
                            "a job's statement cannot begin or end a transaction; a list of "
                            "statements runs in one already");
    /* Some pragmas do nothing in a transaction, and do not say so. */
    if (lexer_accept(&lexer, "VACUUM PRAGMA ATTACH DETACH"))
        return session_fail(session, FAULT_NEEDS_NO_TRANSACTION,
                            "a statement of this kind cannot run in a transaction");
    return run(session, sql, changed);
}

static bool lite_execute_alone(struct session *session, const char *sql, const struct table *table,
                               int64_t *changed)
{
    (void)table;
    if (!lite_is_in_place(session) || !run(session, sql, changed))
        return false;
    if (sqlite3_get_autocommit(shard_of(session)->db))
        return true;
    return lite_query(session, "ROLLBACK", NULL, NULL) &&
           session_fail(session, FAULT_HOPELESS, "a job's statement cannot begin a transaction");
}

static bool lite_export_variables(struct session *session)
{
    char *path = shards_check(session) ? shards_path(session) : NULL;
    bool ok = path != NULL;
    session_export(session, "BISTRO_DATABASE_FILE", path);
    free(path);
    return ok;
}

const struct engine sqlite_engine = {
    .schemes = (const char *const[]){"sqlite:", NULL},
    .syntax = {.backticks = true, .brackets = true},
    .has_one_writer = true,
    .compares_rows = true,
    .connect = lite_connect,
    .disconnect = lite_disconnect,
    .export_variables = lite_export_variables,
    .list_databases = shards_list,
    .list_tables = lite_list_tables,
    .is_standby = lite_is_standby,
    .read_signal = lite_read_signal,
    .add_name = lite_add_name,
    .add_string = lite_add_string,
    .add_key_value = lite_add_key_value,
    .identify = lite_identify,
    .mark_table = lite_mark,
    .compare_identities = mark_compare,
    .describe = lite_describe,
    .begin = lite_begin,
    .rest_ms = lite_rest_ms,
    .query = lite_query,
    .execute = lite_execute,
    .execute_alone = lite_execute_alone,
    .records_table = RECORDS_TABLE,
    .read_table_id = "table_id",
    .lock_clause = "",
    .keep_duplicate = "ON CONFLICT DO NOTHING",
    .explain = "EXPLAIN",
    .check_records = lite_check_records,
    .has_records = lite_has_records,
    .create_records = lite_create_records,
};
