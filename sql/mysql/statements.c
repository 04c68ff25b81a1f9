/* Runs a job's statements, and finds the failures that the server reports as success. */
#include "sql/mysql/errors.h"
#include "sql/mysql/parts.h"

#include "common/base/text.h"

#include <mysqld_error.h>
#include <stdio.h>

#define MOST_WARNINGS_SHOWN 10
/* Its name in the headers has changed. */
#define MARIADB_TOO_MANY_ROWS_EXAMINED 1931

struct outcome {
    struct client *client;
    int64_t rows;
    char *failure;   /* the first */
    unsigned code;   /* its code, if it has one */
    char *remark;    /* a note on a table that no status has followed yet */
    char *its_table; /* the table of that note */
};

static struct lexer first_keyword(const struct session *session, const char *sql)
{
    struct lexer lexer = lexer_start(&session->engine->syntax, sql);
    struct lexer ahead = lexer;
    if (lexer_accept(&ahead, "SET") && lexer_accept(&ahead, "STATEMENT")) {
        struct token token;
        do
            token = lexer_next(&ahead);
        while (token.kind != TOKEN_END && !token_is(token, "FOR"));
        return ahead;
    }
    return lexer;
}

/* Most kinds of statement commit without being asked, and a procedure may. */
static bool stays_in_transaction(struct lexer lexer)
{
    if (lexer_accept(&lexer, "SET"))
        return !lexer_accept(&lexer, "PASSWORD DEFAULT TRANSACTION") &&
               !lexer_finds(lexer, "autocommit sql_log_bin binlog_format");
    if (lexer_accept(&lexer, "CREATE DROP"))
        return lexer_accept(&lexer, "TEMPORARY");
    return lexer_accept(&lexer, "SELECT INSERT UPDATE DELETE REPLACE WITH VALUES TABLE DO SHOW (");
}

static void note_failure(struct outcome *outcome, unsigned code, const char *text)
{
    if (outcome->failure)
        return;
    outcome->failure = xstrdup(text);
    outcome->code = code;
}

/* A table that got only a note, as that its engine cannot be analyzed, was skipped. */
static void settle_remark(struct outcome *outcome)
{
    if (outcome->remark)
        note_failure(outcome, 0, outcome->remark);
    replace_string(&outcome->remark, NULL);
}

/* ANALYZE, CHECK, OPTIMIZE and REPAIR succeed whatever happens, and say what did in rows. */
static void judge_row(void *context, const struct row *row)
{
    struct outcome *outcome = context;
    outcome->rows++;
    if (row->count != 4 || strcmp(row->fields[2].name, "Msg_type") != 0)
        return;
    const char *table = row_value(row, "Table"), *type = row_value(row, "Msg_type");
    const char *message = row_value(row, "Msg_text");
    if (outcome->its_table && strcmp(table, outcome->its_table) != 0)
        settle_remark(outcome);
    replace_string(&outcome->its_table, table);

    char *text = xformat("%s of %s: %s", row_value(row, "Op"), table, message);
    /* These rows have no code, so the wording is all there is. lc_messages keeps it in English. */
    bool timed_out = text_starts_with(message, "Lock wait timeout exceeded");
    if (strcasecmp(type, "error") == 0)
        note_failure(outcome, timed_out ? ER_LOCK_WAIT_TIMEOUT : 0, text);
    replace_string(&outcome->remark, strcasecmp(type, "status") == 0 ? NULL : text);
    free(text);
}

static void judge_warning(void *context, const struct row *row)
{
    struct outcome *outcome = context;
    unsigned code = (unsigned)strtoul(row_value(row, "Code"), NULL, 10);
    const char *message = row_value(row, "Message");
    /* With IGNORE, some versions only warn of a row that they could not lock. */
    if (code == ER_ILLEGAL_HA || code == ER_LOCK_WAIT_TIMEOUT ||
        code == MARIADB_TOO_MANY_ROWS_EXAMINED || code == ER_WARN_USING_OTHER_HANDLER)
        note_failure(outcome, code, message);
    else if (outcome->client->warnings_shown < MOST_WARNINGS_SHOWN) {
        outcome->client->warnings_shown++;
        fprintf(stderr, "%s %u: %s\n", row_value(row, "Level"), code, message);
    }
}

static bool run(struct session *session, const char *sql, int64_t *changed)
{
    struct link *link = link_of(session);
    struct lexer lexer = first_keyword(session, sql);
    struct outcome outcome = {.client = session->state};
    bool ok = my_guard(session) && link_query(link, sql, judge_row, &outcome);
    if (ok) {
        settle_remark(&outcome);
        /* With RETURNING, there are rows and no count. */
        if (lexer_accept(&lexer, "INSERT UPDATE DELETE REPLACE"))
            *changed += mysql_field_count(link->mysql) ? outcome.rows
                                                       : (int64_t)mysql_affected_rows(link->mysql);
        else if (lexer_accept(&lexer, "WITH CALL") && !mysql_field_count(link->mysql))
            *changed += (int64_t)mysql_affected_rows(link->mysql);
        if (mysql_warning_count(link->mysql))
            ok = link_query(link, "SHOW WARNINGS", judge_warning, &outcome);
    }
    if (ok && outcome.failure)
        ok = outcome.code ? errors_explain(session, outcome.code, outcome.failure, link->is_mariadb)
                          : session_fail(session, FAULT_ERROR, "%s", outcome.failure);
    free(outcome.failure);
    free(outcome.remark);
    free(outcome.its_table);
    return ok;
}

bool my_execute(struct session *session, const char *sql, int64_t *changed)
{
    struct lexer lexer = first_keyword(session, sql);
    struct lexer ahead = lexer;
    if (lexer_accept(&ahead, "USE"))
        return session_fail(session, FAULT_HOPELESS,
                            "a job's statement cannot be USE; write DATABASE.TABLE instead");
    if (!stays_in_transaction(lexer))
        return session_fail(session, FAULT_NEEDS_NO_TRANSACTION,
                            "the server would commit at a statement of this kind");
    if (!run(session, sql, changed))
        return false;
    return link_in_transaction(link_of(session)) ||
           session_fail(session, FAULT_HOPELESS,
                        "the statement committed by itself, apart from its checkpoint");
}

bool my_execute_alone(struct session *session, const char *sql, const struct table *table,
                      int64_t *changed)
{
    (void)table;
    struct link *link = link_of(session);
    if (!run(session, sql, changed))
        return false;
    if (!link_in_transaction(link))
        return true;
    return link_query(link, "ROLLBACK", NULL, NULL) &&
           session_fail(session, FAULT_HOPELESS,
                        "the statement left a transaction open, which was rolled back; leave "
                        "transactions to Bistro, or commit inside the procedure");
}
