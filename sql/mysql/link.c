#include "sql/mysql/link.h"

#include "sql/mysql/errors.h"

#include <errno.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <sys/socket.h>
#include <unistd.h>

/* For each step of a cancel: connecting, the KILL, and the statement's end. */
#define CANCEL_TIMEOUT_MS 3000
/* The library runs on a stack of its own. Its default is small for name lookups and TLS. */
#define LIBRARY_STACK_BYTES ((size_t)512 * 1024)

static bool cancel(struct link *link);

/* Waits for what the library asked for. Returns what to tell it. */
static int await(struct link *link, int wanted)
{
    int descriptor = (int)mysql_get_socket(link->mysql);
    short events = (short)((wanted & MYSQL_WAIT_READ ? POLLIN : 0) |
                           (wanted & MYSQL_WAIT_WRITE ? POLLOUT : 0));
    while (clock_now_ms() < link->give_up_ms) {
        if (!link->is_cancelling && session_must_cancel(link->session) && !cancel(link))
            break;
        int64_t until_ms = link->give_up_ms;
        if (!link->is_cancelling && link->session->deadline_ms < until_ms)
            until_ms = link->session->deadline_ms;
        if (session_poll(descriptor, events, until_ms))
            return wanted & (MYSQL_WAIT_READ | MYSQL_WAIT_WRITE);
    }
    /* The library's call must run to its end to free what it holds, so make it fail. */
    shutdown(descriptor, SHUT_RDWR);
    link->give_up_ms = 0;
    return MYSQL_WAIT_TIMEOUT;
}

static bool fail(struct link *link)
{
    struct session *session = link->session;
    if (link->is_cancelling && session_must_cancel(session))
        session_fail(session, FAULT_CANCELLED, "the query was cancelled");
    else if (link->give_up_ms == 0)
        session_fail(session, FAULT_LOST, "the server did not answer in time");
    else
        errors_explain(session, mysql_errno(link->mysql), mysql_error(link->mysql),
                       link->is_mariadb);
    if (link->give_up_ms == 0 || session->fault == FAULT_LOST)
        link_close(link);
    return false;
}

static void set_options(const struct link *link)
{
    const struct address *address = link->address;
    MYSQL *mysql = link->mysql;
    if (mysql_options(mysql, MYSQL_OPT_NONBLOCK, &(size_t){LIBRARY_STACK_BYTES}) != 0)
        must(NULL);
    /* The library reads [client] too. */
    mysql_options(mysql, MYSQL_READ_DEFAULT_GROUP, "bistro");
    if (address->option_file)
        mysql_options(mysql, MYSQL_READ_DEFAULT_FILE, address->option_file);
    mysql_options(mysql, MYSQL_SET_CHARSET_NAME, "utf8mb4");
    mysql_options(mysql, MYSQL_OPT_LOCAL_INFILE, &(unsigned){0});
    /* Otherwise "localhost" means the default socket, whatever the port. */
    if (link->endpoint->port)
        mysql_options(mysql, MYSQL_OPT_PROTOCOL, &(unsigned){MYSQL_PROTOCOL_TCP});
    if (address->tls != TLS_AS_CONFIGURED || address->ssl_ca || address->ssl_cert)
        mysql_ssl_set(mysql, address->ssl_key, address->ssl_cert, address->ssl_ca, NULL, NULL);
    if (address->tls == TLS_VERIFIED || (address->ssl_ca && address->tls != TLS_REQUIRED))
        mysql_options(mysql, MYSQL_OPT_SSL_VERIFY_SERVER_CERT, &(my_bool){1});
    mysql_optionsv(mysql, MYSQL_OPT_CONNECT_ATTR_ADD, "program_name", "bistro");
    if (link->session->job)
        mysql_optionsv(mysql, MYSQL_OPT_CONNECT_ATTR_ADD, "job", link->session->job);
}

/* So that a server that vanishes is noticed within a minute. A Unix socket refuses these. */
static void keep_alive(int descriptor)
{
    setsockopt(descriptor, SOL_SOCKET, SO_KEEPALIVE, &(int){1}, sizeof(int));
    setsockopt(descriptor, IPPROTO_TCP, TCP_KEEPIDLE, &(int){15}, sizeof(int));
    setsockopt(descriptor, IPPROTO_TCP, TCP_KEEPINTVL, &(int){5}, sizeof(int));
    setsockopt(descriptor, IPPROTO_TCP, TCP_USER_TIMEOUT, &(int){45000}, sizeof(int));
}

static bool log_in(struct link *link, const char *database, int64_t timeout_ms)
{
    const struct address *address = link->address;
    const struct endpoint *endpoint = link->endpoint;
    struct session *session = link->session;
    /* The library would pass over it in silence. */
    if (address->option_file && access(address->option_file, R_OK) != 0)
        return session_fail(session, FAULT_ERROR, "cannot read the option file %s: %s",
                            address->option_file, strerror(errno));
    link->mysql = must(mysql_init(NULL));
    link->lock[0] = '\0';
    link->give_up_ms = clock_now_ms() + timeout_ms;
    set_options(link);

    const char *password =
        session->server->password ? session->server->password : address->password;
    MYSQL *connected;
    /* With no database, that of an option file would be used. */
    int wanted = mysql_real_connect_start(
        &connected, link->mysql, endpoint->socket ? "localhost" : endpoint->host, address->user,
        password, database ? database : "information_schema", endpoint->port, endpoint->socket,
        CLIENT_FOUND_ROWS | CLIENT_MULTI_RESULTS);
    while (wanted)
        wanted = mysql_real_connect_cont(&connected, link->mysql, await(link, wanted));
    if (!connected)
        return fail(link);
    if (address->tls != TLS_AS_CONFIGURED && !mysql_get_ssl_cipher(link->mysql))
        return session_fail(session, FAULT_ERROR,
                            "the server does not offer TLS, which ssl_mode in the URL asks for");
    /* An option file may have turned it on, and it would hide the loss of a transaction. */
    mysql_options(link->mysql, MYSQL_OPT_RECONNECT, &(my_bool){0});
    keep_alive((int)mysql_get_socket(link->mysql));
    link->is_mariadb = mariadb_connection(link->mysql);
    return true;
}

bool link_open(struct link *link, const char *database, int64_t timeout_ms)
{
    link->is_cancelling = false;
    if (log_in(link, database, timeout_ms))
        return true;
    link_close(link);
    return false;
}

void link_close(struct link *link)
{
    if (link->mysql)
        mysql_close(link->mysql);
    link->mysql = NULL;
}

static bool read_rows(struct link *link, link_callback *each, void *context)
{
    MYSQL_RES *result = mysql_use_result(link->mysql);
    if (!result)
        return mysql_errno(link->mysql) == 0;
    struct row row = {.fields = mysql_fetch_fields(result), .count = mysql_num_fields(result)};
    for (;;) {
        MYSQL_ROW values;
        int wanted = mysql_fetch_row_start(&values, result);
        while (wanted)
            wanted = mysql_fetch_row_cont(&values, result, await(link, wanted));
        if (!values)
            break;
        row.values = (const char *const *)values;
        if (each)
            each(context, &row);
        /* Rows that come fast leave no wait in which to notice. */
        if (!link->is_cancelling && session_must_cancel(link->session) && !cancel(link))
            shutdown((int)mysql_get_socket(link->mysql), SHUT_RDWR);
    }
    bool ok = mysql_errno(link->mysql) == 0;
    mysql_free_result(result);
    return ok;
}

static bool exchange(struct link *link, const char *sql, link_callback *each, void *context)
{
    char *tagged = xformat(STATEMENT_TAG "%s", sql);
    int failed;
    int wanted = mysql_real_query_start(&failed, link->mysql, tagged, strlen(tagged));
    while (wanted)
        wanted = mysql_real_query_cont(&failed, link->mysql, await(link, wanted));
    free(tagged);
    while (!failed && read_rows(link, each, context)) {
        if (!mysql_more_results(link->mysql))
            return true;
        wanted = mysql_next_result_start(&failed, link->mysql);
        while (wanted)
            wanted = mysql_next_result_cont(&failed, link->mysql, await(link, wanted));
    }
    return false;
}

bool link_open_beside(const struct link *link, struct link *other)
{
    *other = (struct link){.session = link->session,
                           .address = link->address,
                           .endpoint = link->endpoint,
                           .is_cancelling = true};
    if (log_in(other, NULL, CANCEL_TIMEOUT_MS))
        return true;
    link_close(other);
    return false;
}

/* Returns whether the statement's end is worth waiting for. The connection is found by its lock,
 * as its id may be someone else's after a restart or behind a proxy. */
static bool cancel(struct link *link)
{
    link->is_cancelling = true;
    struct link killer;
    if (!link->lock[0] || !link_open_beside(link, &killer))
        return false;
    char *sql = xformat("KILL QUERY IS_USED_LOCK('%s')", link->lock);
    bool ok = exchange(&killer, sql, NULL, NULL);
    free(sql);
    link_close(&killer);
    link->give_up_ms = clock_now_ms() + CANCEL_TIMEOUT_MS;
    return ok;
}

bool link_query(struct link *link, const char *sql, link_callback *each, void *context)
{
    if (!link->mysql)
        return session_fail(link->session, FAULT_LOST, "the connection to the server is closed");
    link->is_cancelling = false;
    link->give_up_ms = CLOCK_NEVER;
    /* SLEEP() and some others report success when they are cut short. */
    return (exchange(link, sql, each, context) && !link->is_cancelling) || fail(link);
}

static void keep_first_row(void *context, const struct row *row)
{
    struct strings *first = context;
    if (first->count == 0)
        for (size_t i = 0; i < row->count; i++)
            strings_add(first, row->values[i] ? row->values[i] : "");
}

bool link_fetch(struct link *link, struct strings *row, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    char *sql = xvformat(format, arguments);
    va_end(arguments);
    struct strings first = {0};
    bool ok = link_query(link, sql, keep_first_row, &first);
    if (ok && row)
        strings_add_all(row, &first);
    strings_free(&first);
    free(sql);
    return ok;
}

bool link_send(struct link *link, const char *sql)
{
    char *tagged = xformat(STATEMENT_TAG "%s", sql);
    bool ok = mysql_send_query(link->mysql, tagged, strlen(tagged)) == 0 || fail(link);
    free(tagged);
    return ok;
}

bool link_in_transaction(const struct link *link)
{
    unsigned status = 0;
    if (link->mysql)
        mariadb_get_infov(link->mysql, MARIADB_CONNECTION_SERVER_STATUS, &status);
    return status & SERVER_STATUS_IN_TRANS;
}

unsigned link_error_code(const struct link *link)
{
    return link->mysql ? mysql_errno(link->mysql) : 0;
}

const char *row_value(const struct row *row, const char *name)
{
    for (size_t i = 0; i < row->count; i++)
        if (strcasecmp(row->fields[i].name, name) == 0)
            return row->values[i] ? row->values[i] : "";
    return "";
}
