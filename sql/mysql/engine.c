/* The engine for MySQL and MariaDB: its sessions and transactions. */
#include "sql/mark.h"
#include "sql/mysql/address.h"
#include "sql/mysql/parts.h"

#include "common/base/hash.h"

#include <inttypes.h>
#include <stdio.h>

/* A task that freezes, or whose host vanishes, holds its locks no longer than this. */
#define TASK_IDLE_TIMEOUT_S "60"

/* Overrides whatever the server's defaults, init_connect or an option file may have set. */
static bool set_up(struct link *link)
{
    /* The servers count in whole seconds. */
    int64_t lock_seconds = (link->session->lock_timeout_ms + 999) / 1000;
    struct strings logs_statements = {0};
    bool ok =
        link_fetch(link, NULL,
                   "SET NAMES utf8mb4, autocommit = 1, completion_type = 0, sql_safe_updates = 0, "
                   "sql_select_limit = 18446744073709551615, sql_big_selects = 1, "
                   "sql_auto_is_null = 0, lc_messages = 'en_US', %s = 0, "
                   "sql_mode = CONCAT_WS(',', NULLIF(@@sql_mode, ''), 'STRICT_ALL_TABLES'), "
                   "lock_wait_timeout = %" PRId64 ", innodb_lock_wait_timeout = %" PRId64
                   ", wait_timeout = %s, "
                   "@bistro = GET_LOCK(CONCAT('" OWN_SESSION_LOCK "', CONNECTION_ID()), 0)",
                   link->is_mariadb ? "max_statement_time" : "max_execution_time", lock_seconds,
                   lock_seconds, link->session->job ? TASK_IDLE_TIMEOUT_S : "28800") &&
        link_fetch(link, &logs_statements,
                   "SELECT 1 FROM DUAL WHERE @@log_bin AND @@binlog_format = 'STATEMENT'") &&
        /* READ COMMITTED locks no gaps, and no rows that the statement passes over. But InnoDB
         * refuses to write under it if only statements are logged. */
        link_fetch(link, NULL, "SET SESSION TRANSACTION ISOLATION LEVEL %s",
                   logs_statements.count ? "REPEATABLE READ" : "READ COMMITTED");
    strings_free(&logs_statements);
    if (!ok || !link->session->job)
        return ok;
    snprintf(link->lock, sizeof link->lock, "bistro-%016" PRIx64, random_seed());
    return link_fetch(link, NULL, "DO GET_LOCK('%s', 0)", link->lock);
}

static bool my_connect(struct session *session)
{
    struct client *client = xcalloc(1, sizeof *client);
    struct address *address = &client->address;
    session->state = client;
    client->link = (struct link){session, address, .endpoint = &address->server};
    address->connect_timeout_ms = session->connect_timeout_ms;
    struct error error;
    if (!address_from_url(address, session->server->url, &error))
        return session_fail(session, FAULT_HOPELESS, "%s", error.text);
    return link_open(&client->link, session->database, address->connect_timeout_ms) &&
           set_up(&client->link);
}

static void my_disconnect(struct session *session)
{
    struct client *client = session->state;
    if (!client)
        return;
    my_dismiss_guard(session);
    link_close(&client->link);
    my_free_lag(client->lag);
    address_free(&client->address);
    free(client);
}

static bool my_begin(struct session *session, bool will_write)
{
    (void)will_write;
    return link_query(link_of(session), "START TRANSACTION", NULL, NULL);
}

struct relay {
    row_callback *each;
    void *context;
};

static void relay_row(void *context, const struct row *row)
{
    const struct relay *relay = context;
    relay->each(relay->context, row->values, row->count);
}

static bool my_query(struct session *session, const char *sql, row_callback *each, void *context)
{
    return link_query(link_of(session), sql, each ? relay_row : NULL,
                      &(struct relay){each, context});
}

static bool my_export_variables(struct session *session)
{
    struct address address = {0};
    struct error error;
    bool ok = address_from_url(&address, session->server->url, &error) ||
              session_fail(session, FAULT_ERROR, "%s", error.text);
    char port[16];
    snprintf(port, sizeof port, "%u", address.server.port);
    session_export(session, "MYSQL_HOST", address.server.host);
    session_export(session, "MYSQL_TCP_PORT", address.server.port ? port : NULL);
    session_export(session, "MYSQL_UNIX_PORT", address.server.socket);
    session_export(session, "MYSQL_PWD",
                   session->server->password ? session->server->password : address.password);
    session_export(session, "BISTRO_DATABASE_USER", address.user);
    address_free(&address);
    return ok;
}

const struct engine mysql_engine = {
    .schemes = (const char *const[]){"mysql://", "mariadb://", NULL},
    .syntax = {.backslash_escapes = true, .hash_comments = true, .backticks = true},
    .connect = my_connect,
    .disconnect = my_disconnect,
    .export_variables = my_export_variables,
    .list_databases = my_list_databases,
    .list_tables = my_list_tables,
    .is_standby = my_is_standby,
    .read_signal = my_read_signal,
    .add_name = my_add_name,
    .add_string = my_add_string,
    .add_key_value = my_add_key_value,
    .add_comparison = my_add_comparison,
    .identify = my_identify,
    .mark_table = my_mark,
    .check_marking = my_check_marking,
    .compare_identities = mark_compare,
    .describe = my_describe,
    .begin = my_begin,
    .query = my_query,
    .execute = my_execute,
    .execute_alone = my_execute_alone,
    .records_table = RECORDS_TABLE,
    .read_table_id = "table_id",
    .lock_clause = "FOR UPDATE",
    .keep_duplicate = "ON DUPLICATE KEY UPDATE id = id",
    .explain = "EXPLAIN",
    .shuns_subquery = true, /* MySQL copies a TIMESTAMP through local time */
    .from_epoch = "FROM_UNIXTIME",
    .check_records = my_check_records,
    .has_records = my_has_records,
    .create_records = my_create_records,
    .claim_worker = my_claim_worker,
};
