/* Which of the server's processes work for a task. */
#include "sql/postgresql/internal.h"

bool pg_claim_worker(struct session *session, struct claim *claim)
{
    const struct postgresql *state = session->state;
    bool is_direct;
    if (!pg_is_direct(session, &is_direct))
        return false;
    int32_t backend = PQbackendPID(state->connection);
    *claim = (struct claim){PRIORITY_POSTGRESQL, PQsocket(state->connection), backend, backend};
    return is_direct || session_fail(session, FAULT_ERROR,
                                     "the connection goes through a pooler, whose backends serve "
                                     "other clients too");
}

static void note_visitor(void *context, const char *const *values, size_t count)
{
    visitor_list *visitors = context;
    ARRAY_PUSH(*visitors,
               (struct visitor){(int32_t)strtol(values[0], NULL, 10), *values[1] == 't'});
}

bool pg_list_visitors(struct session *session, const char *badge, visitor_list *visitors)
{
    char *quoted = session_quote(session, badge);
    /* A transaction that changes a row, or locks a table against readers, has an ID. */
    char *sql = xformat("SELECT pid, backend_xid IS NOT NULL FROM pg_stat_activity"
                        " WHERE strpos(application_name, %s) > 0"
                        " AND backend_type = 'client backend'",
                        quoted);
    bool ok = pg_query(session, sql, note_visitor, visitors);
    free(sql);
    free(quoted);
    return ok;
}
