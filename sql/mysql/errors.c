#include "sql/mysql/errors.h"

#include <mysql.h>

#include <errmsg.h>
#include <mysqld_error.h>

/* MySQL's own, which MariaDB's headers lack. */
enum { MYSQL_LOCK_NOWAIT = 3572, MYSQL_IDLE_TOO_LONG = 4031 };

#define LOGIN_MEND "check the user in the URL, and the password in password_file or the option file"
#define SERVER_MEND "check that the server is running, and the host, port or socket in the URL"
#define GRANT_MEND "GRANT that privilege to the user"

static const struct meaning {
    unsigned code;
    enum fault fault;
    const char *mend;
} meanings[] = {
    {ER_LOCK_WAIT_TIMEOUT, FAULT_BUSY, NULL},
    {ER_LOCK_DEADLOCK, FAULT_BUSY, NULL},
    {ER_CHECKREAD, FAULT_BUSY, NULL},
    {ER_TABLE_DEF_CHANGED, FAULT_BUSY, NULL},
    {MYSQL_LOCK_NOWAIT, FAULT_BUSY, NULL},

    {CR_CONNECTION_ERROR, FAULT_LOST, SERVER_MEND},
    {CR_CONN_HOST_ERROR, FAULT_LOST, SERVER_MEND},
    {CR_UNKNOWN_HOST, FAULT_LOST, SERVER_MEND},
    {CR_SERVER_GONE_ERROR, FAULT_LOST, NULL},
    {CR_SERVER_LOST, FAULT_LOST, NULL},
    {CR_SERVER_LOST_EXTENDED, FAULT_LOST, NULL},
    {CR_SSL_CONNECTION_ERROR, FAULT_LOST, NULL},
    {CR_COMMANDS_OUT_OF_SYNC, FAULT_LOST, NULL},
    {ER_SERVER_SHUTDOWN, FAULT_LOST, NULL},
    {ER_CONNECTION_KILLED, FAULT_LOST, NULL},
    {MYSQL_IDLE_TOO_LONG, FAULT_LOST, NULL},
    {ER_CON_COUNT_ERROR, FAULT_LOST, NULL},
    {ER_TOO_MANY_USER_CONNECTIONS, FAULT_LOST, "each running task needs two connections"},
    {ER_USER_LIMIT_REACHED, FAULT_LOST, "each running task needs two connections"},

    {ER_PARSE_ERROR, FAULT_HOPELESS, NULL},

    {ER_ACCESS_DENIED_ERROR, FAULT_ERROR, LOGIN_MEND},
    {ER_ACCESS_DENIED_NO_PASSWORD_ERROR, FAULT_ERROR, LOGIN_MEND},
    {ER_DBACCESS_DENIED_ERROR, FAULT_ERROR,
     "GRANT the user privileges on that database, or leave it out with \"databases\""},
    {ER_TABLEACCESS_DENIED_ERROR, FAULT_ERROR, GRANT_MEND},
    {ER_COLUMNACCESS_DENIED_ERROR, FAULT_ERROR, GRANT_MEND},
    {ER_PROCACCESS_DENIED_ERROR, FAULT_ERROR, GRANT_MEND},
    {ER_SPECIFIC_ACCESS_DENIED_ERROR, FAULT_ERROR, NULL},
};

bool errors_explain(struct session *session, unsigned code, const char *message, bool is_mariadb)
{
    struct meaning meaning = {.fault = FAULT_ERROR};
    for (size_t i = 0; i < COUNT_OF(meanings); i++)
        if (meanings[i].code == code)
            meaning = meanings[i];
    if (code == ER_SPECIFIC_ACCESS_DENIED_ERROR)
        meaning.mend = is_mariadb ? "Bistro itself needs GRANT PROCESS, REPLICA MONITOR, BINLOG "
                                    "MONITOR ON *.*"
                                  : "Bistro itself needs GRANT PROCESS, REPLICATION CLIENT ON *.*";
    return session_fail(session, meaning.fault, "%s (error %u)%s%s", message, code,
                        meaning.mend ? "; " : "", meaning.mend ? meaning.mend : "");
}
