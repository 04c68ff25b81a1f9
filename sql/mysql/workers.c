/* Which of the server's threads works for a task. */
#include "sql/mysql/parts.h"

bool my_claim_worker(struct session *session, struct claim *claim)
{
    struct link *link = link_of(session);
    struct strings row = {0};
    bool ok =
        link_fetch(link, &row, "SELECT @@thread_handling, (%s = CONNECTION_ID())",
                   link->is_mariadb ? "SELECT tid FROM information_schema.processlist WHERE id"
                                    : "SELECT thread_os_id FROM performance_schema.threads "
                                      "WHERE processlist_id");
    int32_t thread = row.count == 2 ? (int32_t)strtol(row.items[1], NULL, 10) : 0;
    if (ok && (row.count != 2 || strcmp(row.items[0], "one-thread-per-connection") != 0))
        ok = session_fail(session, FAULT_ERROR,
                          "the server has a thread pool, whose threads serve other clients too");
    else if (ok && !thread)
        ok = session_fail(session, FAULT_ERROR,
                          "the server does not say which thread serves the task%s",
                          link->is_mariadb ? "" : "; turn performance_schema on");
    else if (!ok && session->fault == FAULT_ERROR && !link->is_mariadb)
        session_fail(session, FAULT_ERROR,
                     "the user cannot see which thread serves it; GRANT SELECT ON "
                     "performance_schema.threads TO it");
    if (ok)
        *claim = (struct claim){PRIORITY_MYSQL, (int)mysql_get_socket(link->mysql), thread, thread};
    strings_free(&row);
    return ok;
}
