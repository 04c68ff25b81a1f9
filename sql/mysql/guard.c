/* The server does not notice that the client of a busy statement has died. It does notice that of
 * one that waits. So a second connection, the guard, runs a KILL whose argument waits until then.
 */
#include "sql/mysql/parts.h"

#define A_YEAR "31536000"

static bool start_guard(struct link *guard, const char *lock)
{
    /* MariaDB looks at a lock's waiter every second. MySQL abandons such a statement altogether,
     * but lets one go on after SLEEP(), where it looks every five. */
    char *sql = guard->is_mariadb
                    ? xformat("KILL IF(GET_LOCK('%s', " A_YEAR ") <=> 1, 0, IS_USED_LOCK('%s'))",
                              lock, lock)
                    : xformat("KILL IF(SLEEP(" A_YEAR "), 0, IS_USED_LOCK('%s'))", lock);
    bool ok =
        link_fetch(guard, NULL,
                   "SET %s = 0, long_query_time = " A_YEAR ", @held = GET_LOCK('%s-guard', 0)",
                   guard->is_mariadb ? "max_statement_time" : "max_execution_time", lock) &&
        link_send(guard, sql);
    free(sql);
    return ok;
}

bool my_guard(struct session *session)
{
    struct client *client = session->state;
    struct link *link = &client->link;
    if (client->guard.mysql)
        return true;
    if (link_open_beside(link, &client->guard) && start_guard(&client->guard, link->lock))
        return true;
    link_close(&client->guard);
    return false;
}

void my_dismiss_guard(struct session *session)
{
    struct client *client = session->state;
    struct link *link = &client->link;
    if (client->guard.mysql && link->mysql && !link->is_mariadb) {
        /* Or it would use up a connection for five seconds more. */
        char *sql = xformat("KILL IS_USED_LOCK('%s-guard')", link->lock);
        struct session kept = *session;
        link_send(link, sql);
        *session = kept;
        free(sql);
    }
    link_close(link);
    link_close(&client->guard);
}
