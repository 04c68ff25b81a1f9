/* Judges the server's errors and notices by their codes and origins, which no locale changes. */
#include "sql/postgresql/internal.h"

#include "common/base/log.h"
#include "common/base/text.h"

#include <stdio.h>

#define MOST_NOTICES 100

static const struct verdict {
    const char *code;     /* or its start */
    const char *function; /* in the server's source; NULL for any */
    enum fault fault;
    const char *mend;
} verdicts[] = {
    {"55P03", NULL, FAULT_BUSY, "another session holds a lock that the statement needs"},
    {"40001", NULL, FAULT_BUSY, NULL},
    {"40P01", NULL, FAULT_BUSY, NULL},
    {"08", NULL, FAULT_LOST, NULL},
    {"57P", NULL, FAULT_LOST, NULL},
    {"25P03", NULL, FAULT_LOST, NULL},
    {"25001", "PreventInTransactionBlock", FAULT_NEEDS_NO_TRANSACTION, NULL},
    {"2D000", NULL, FAULT_NEEDS_NO_TRANSACTION, NULL},
    {"25006", NULL, FAULT_ERROR,
     "run the job on the primary, or, if it only reads, set \"checkpoint\": \"agent\""},
    {"42501", "check_enable_rls", FAULT_ERROR, "to reach every row, ALTER ROLE ... BYPASSRLS"},
    {"42501", NULL, FAULT_ERROR, "GRANT the role what bistro-sql(1) lists under PRIVILEGES"},
    {"42601", "exec_parse_message", FAULT_ERROR,
     "give \"sql\" as a list, with one statement in each item"},
    {"42702", NULL, FAULT_ERROR, "if that is the key's, write {chunk:ALIAS}"},
    {"", NULL, FAULT_ERROR, NULL},
};

/* Where the server warns that it passes over a table or an index. */
static const char *const skipping_functions[] = {"vacuum_is_relation_owner",
                                                 "vacuum_is_permitted_for_relation",
                                                 "vacuum_open_relation",
                                                 "expand_vacuum_rel",
                                                 "vacuum_rel",
                                                 "analyze_rel",
                                                 "cluster_is_permitted_for_relation",
                                                 "ReindexRelationConcurrently",
                                                 "ReindexMultipleTables",
                                                 "reindex_relation"};

static const char *field(const PGresult *result, int name)
{
    const char *text = PQresultErrorField(result, name);
    return text ? text : "";
}

bool pg_fail(struct session *session, const PGresult *result)
{
    struct postgresql *state = session->state;
    const char *code = field(result, PG_DIAG_SQLSTATE);
    snprintf(state->code, sizeof state->code, "%s", code);
    if (!*code)
        return session_fail(session, FAULT_LOST, "the connection was lost: %s",
                            PQerrorMessage(state->connection));
    const struct verdict *verdict = verdicts;
    while (!text_starts_with(code, verdict->code) ||
           (verdict->function &&
            strcmp(verdict->function, field(result, PG_DIAG_SOURCE_FUNCTION)) != 0))
        verdict++;
    const char *mend = verdict->mend ? verdict->mend : field(result, PG_DIAG_MESSAGE_HINT);
    return session_fail(session, verdict->fault, "%s (SQLSTATE %s)%s%s",
                        field(result, PG_DIAG_MESSAGE_PRIMARY), code, *mend ? "; " : "", mend);
}

bool pg_fail_to_connect(struct session *session)
{
    PGconn *connection = ((struct postgresql *)session->state)->connection;
    bool asked = PQconnectionNeedsPassword(connection) || PQconnectionUsedPassword(connection);
    size_t length = strlen(PQerrorMessage(connection));
    const char *message = text_trim(PQerrorMessage(connection), &length);
    return session_fail(session, FAULT_LOST, "%.*s%s", (int)length, message,
                        asked ? "; check the role's password in password_file, the URL or ~/.pgpass"
                              : "");
}

static bool tells_of_skipped_work(const PGresult *notice)
{
    const char *code = field(notice, PG_DIAG_SQLSTATE);
    /* A privilege that was not revoked, or not granted. */
    if (strcmp(code, "01006") == 0 || strcmp(code, "01007") == 0)
        return true;
    if (strcmp(field(notice, PG_DIAG_SEVERITY_NONLOCALIZED), "WARNING") != 0)
        return false;
    for (size_t i = 0; i < COUNT_OF(skipping_functions); i++)
        if (strcmp(field(notice, PG_DIAG_SOURCE_FUNCTION), skipping_functions[i]) == 0)
            return true;
    return false;
}

void pg_hear_notice(void *context, const PGresult *notice)
{
    static unsigned logged;
    struct postgresql *state = context;
    const char *message = field(notice, PG_DIAG_MESSAGE_PRIMARY);
    if (!state->in_job_statement)
        return;
    if (tells_of_skipped_work(notice) && state->skipped.length == 0)
        buf_format(&state->skipped, "%s (SQLSTATE %s); see PRIVILEGES in bistro-sql(1)", message,
                   field(notice, PG_DIAG_SQLSTATE));
    else if (logged < MOST_NOTICES)
        log_info("%s: %s%s", field(notice, PG_DIAG_SEVERITY), message,
                 ++logged == MOST_NOTICES ? " (later notices are not shown)" : "");
}
