/* Transactions, and the settings under which a job's statements run. */
#include "sql/postgresql/internal.h"

#include <inttypes.h>

/* scope is LOCAL or SESSION. A lock timeout of 0 is none. */
static void add_settings(struct session *session, struct buf *sql, const char *scope,
                         int64_t lock_timeout_ms)
{
    static const struct {
        int since;
        const char *text;
    } settings[] = {
        /* The job's own timeout replaces those of the database and the role. */
        {0, "statement_timeout = 0"},
        {170000, "transaction_timeout = 0"},
        /* If this process is frozen or cut off, it must not go on holding locks. */
        {0, "idle_in_transaction_session_timeout = '10s'"},
        {140000, "client_connection_check_interval = 250"},
        /* A policy that would hide rows is then an error. */
        {0, "row_security = off"},
        {0, "client_min_messages = notice"},
        {0, "standard_conforming_strings = on"},
        {0, "extra_float_digits = 3"},
    };
    buf_format(sql, "SET %s lock_timeout = %" PRId64, scope, lock_timeout_ms);
    for (size_t i = 0; i < COUNT_OF(settings); i++)
        if (pg_version(session) >= settings[i].since)
            buf_format(sql, "; SET %s %s", scope, settings[i].text);
}

bool pg_begin(struct session *session, bool will_write)
{
    struct buf sql = {0};
    buf_format(&sql, "BEGIN ISOLATION LEVEL READ COMMITTED%s; ", will_write ? "" : " READ ONLY");
    add_settings(session, &sql, "LOCAL", session->lock_timeout_ms);
    /* A crash must not take back a task that was reported as done. */
    buf_add_text(&sql, "; SELECT set_config('synchronous_commit', 'local', true)"
                       " WHERE current_setting('synchronous_commit') = 'off'");
    return session_do(session, buf_take(&sql));
}

/* These take no lock that a query or a write waits for, and they must themselves wait for older
 * transactions and for autovacuum. A short lock timeout would only make them fail. */
bool pg_blocks_nobody(struct lexer lexer)
{
    if (lexer_accept(&lexer, "VACUUM ANALYZE ANALYSE"))
        return !lexer_finds(lexer, "FULL");
    if (lexer_accept(&lexer, "REINDEX"))
        return lexer_finds(lexer, "CONCURRENTLY");
    if (!lexer_accept(&lexer, "CREATE DROP"))
        return false;
    lexer_accept(&lexer, "UNIQUE");
    return lexer_accept(&lexer, "INDEX") && lexer_accept(&lexer, "CONCURRENTLY");
}

bool pg_execute(struct session *session, const char *sql, int64_t *changed)
{
    struct lexer lexer = lexer_start(&session->engine->syntax, sql);
    if (pg_blocks_nobody(lexer) || lexer_accept(&lexer, "VACUUM"))
        return session_fail(session, FAULT_NEEDS_NO_TRANSACTION, "this one must run alone");
    if (lexer_accept(&lexer, "SET") && !lexer_accept(&lexer, "LOCAL CONSTRAINTS TRANSACTION")) {
        struct lexer ahead = lexer;
        if (lexer_accept(&ahead, "SESSION") && !lexer_finds(ahead, "AUTHORIZATION"))
            lexer = ahead;
        char *local = xformat("SET LOCAL %s", lexer.at);
        bool ok = pg_run_job_statement(session, local, changed);
        free(local);
        return ok;
    }
    struct index_build build = pg_index_build_of(session, sql, NULL);
    bool ok = pg_run_job_statement(session, sql, changed) && pg_index_build_check(session, &build);
    pg_index_build_free(&build);
    return ok;
}

/* Behind a pooler a setting would reach other clients, and perhaps not our statement. So the role's
 * own settings must do. */
static bool check_pooled(struct session *session, struct lexer lexer)
{
    bool safe;
    if (lexer_accept(&lexer, "SET"))
        return session_fail(session, FAULT_HOPELESS,
                            "through a pooler, SET cannot reach a statement that runs outside a "
                            "transaction; use ALTER ROLE ... SET, or connect to the server itself");
    if (!session_ask(session,
                     xformat("SELECT current_setting('client_min_messages') <> 'error' AND (%s OR"
                             " current_setting('lock_timeout') <> '0' AND"
                             " current_setting('row_security') = 'off')",
                             pg_blocks_nobody(lexer) ? "true" : "false"),
                     &safe))
        return false;
    return safe ||
           session_fail(session, FAULT_ERROR,
                        "through a pooler, a statement outside a transaction has only the "
                        "role's settings; use ALTER ROLE ... SET for lock_timeout = '250ms', "
                        "row_security = off and client_min_messages = notice, or connect to "
                        "the server itself");
}

static bool prepare_session(struct session *session, struct lexer lexer)
{
    bool direct;
    if (!pg_is_direct(session, &direct))
        return false;
    if (!direct)
        return check_pooled(session, lexer);
    struct buf sql = {0};
    add_settings(session, &sql, "SESSION", pg_blocks_nobody(lexer) ? 0 : session->lock_timeout_ms);
    return session_do(session, buf_take(&sql));
}

bool pg_execute_alone(struct session *session, const char *sql, const struct table *table,
                      int64_t *changed)
{
    if (!prepare_session(session, lexer_start(&session->engine->syntax, sql)))
        return false;
    struct index_build build = pg_index_build_of(session, sql, table);
    bool ok = build.table && build.concurrent ? pg_index_build_run(session, &build, sql)
                                              : pg_run_job_statement(session, sql, changed);
    pg_index_build_free(&build);
    return ok;
}
