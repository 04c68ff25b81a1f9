/* Connecting, and running a query in a way that can be interrupted. */
#include "sql/postgresql/internal.h"

#include "common/base/text.h"
#include "common/base/thread.h"

#include <poll.h>

/* A cancel that reaches the server before the query does is lost, so it is sent again. */
#define CANCEL_EVERY_MS 300
#define CANCEL_PATIENCE_MS 2000

static PGconn *connection_of(const struct session *session)
{
    return ((struct postgresql *)session->state)->connection;
}

int pg_version(const struct session *session)
{
    return PQserverVersion(connection_of(session));
}

/* A pooler makes up the process ID that it gives its client. */
bool pg_is_direct(struct session *session, bool *is_direct)
{
    return session_ask(
        session, xformat("SELECT pg_backend_pid() = %d", PQbackendPID(connection_of(session))),
        is_direct);
}

/* libpq's own message would quote the URL. */
static bool check_url(struct session *session, bool *names_database)
{
    PQconninfoOption *options = PQconninfoParse(session->server->url, NULL);
    if (!options)
        return session_fail(session, FAULT_ERROR,
                            "libpq cannot read the database's URL; check the names of its options, "
                            "and write %% as %%25");
    *names_database = getenv("PGDATABASE") || getenv("PGSERVICE");
    for (const PQconninfoOption *option = options; option->keyword; option++)
        if (option->val &&
            (!strcmp(option->keyword, "dbname") || !strcmp(option->keyword, "service")))
            *names_database = true;
    PQconninfoFree(options);
    return true;
}

bool pg_connect(struct session *session)
{
    bool names_database = false;
    if (!check_url(session, &names_database))
        return false;
    const char *database = session->database ? session->database
                           : names_database  ? NULL
                                             : "postgres";
    char *application =
        xformat("bistro-sql%s%s", session->job ? " " : "", session->job ? session->job : "");
    char *timeout = xformat("%d", (int)(session->connect_timeout_ms / 1000));
    /* The URL overrides what is before it. Only the first dbname is read as a URL. */
    const char *keys[] = {"connect_timeout",
                          "keepalives_idle",
                          "keepalives_interval",
                          "keepalives_count",
                          "tcp_user_timeout",
                          "dbname",
                          "dbname",
                          "password",
                          "application_name",
                          "client_encoding",
                          NULL};
    const char *values[] = {timeout,     "10",
                            "5",         "4",
                            "30000",     session->server->url,
                            database,    session->server->password,
                            application, "UTF8",
                            NULL};
    struct postgresql *state = session->state = xcalloc(1, sizeof *state);
    /* Only the blocking call gives each of a URL's hosts its own timeout. */
    state->connection = must(PQconnectdbParams(keys, values, true));
    free(application);
    free(timeout);
    if (PQstatus(state->connection) != CONNECTION_OK)
        return pg_fail_to_connect(session);
    PQsetNoticeReceiver(state->connection, pg_hear_notice, state);
    PQsetnonblocking(state->connection, true);
    return true;
}

void pg_disconnect(struct session *session)
{
    struct postgresql *state = session->state;
    if (!state)
        return;
    PQfinish(state->connection);
    buf_free(&state->skipped);
    ARRAY_FREE(state->samples);
    free(state);
}

static void *send_cancel(void *cancel)
{
    char unused[256];
    PQcancel(cancel, unused, sizeof unused);
    PQfreeCancel(cancel);
    return NULL;
}

/* Returns whether the server has taken the request. PQcancel() itself has no timeout. */
static bool cancel_query(PGconn *connection)
{
    PGcancel *cancel = PQgetCancel(connection);
    pthread_t thread;
    struct error error;
    if (!cancel || !thread_start(&thread, send_cancel, cancel, &error)) {
        PQfreeCancel(cancel);
        return false;
    }
    struct timespec until = {.tv_sec = (clock_wall_ms() + CANCEL_PATIENCE_MS) / 1000 + 1};
    if (pthread_timedjoin_np(thread, NULL, &until) == 0)
        return true;
    pthread_detach(thread);
    return false;
}

struct exchange {
    struct session *session;
    row_callback *each;
    void *context;
    int64_t changed;
    int64_t cancelled_ms, cancel_again_ms; /* 0 until it is cancelled */
    bool failed;
};

static bool cancel_if_due(struct exchange *exchange)
{
    struct session *session = exchange->session;
    if (!session_must_cancel(session) || clock_now_ms() < exchange->cancel_again_ms)
        return true;
    if (!exchange->cancelled_ms)
        exchange->cancelled_ms = clock_now_ms();
    if (clock_now_ms() > exchange->cancelled_ms + CANCEL_PATIENCE_MS ||
        !cancel_query(connection_of(session)))
        return session_fail(session, FAULT_LOST, "the server does not answer");
    exchange->cancel_again_ms = clock_now_ms() + CANCEL_EVERY_MS;
    return true;
}

static bool read_more(struct exchange *exchange)
{
    struct session *session = exchange->session;
    PGconn *connection = connection_of(session);
    if (!cancel_if_due(exchange))
        return false;
    int unsent = PQflush(connection);
    int64_t until_ms = exchange->cancelled_ms ? exchange->cancel_again_ms : session->deadline_ms;
    if (unsent >= 0 && PQsocket(connection) >= 0)
        session_poll(PQsocket(connection), unsent ? POLLIN | POLLOUT : POLLIN, until_ms);
    if (PQconsumeInput(connection))
        return true;
    if (!exchange->failed)
        pg_fail(session, NULL);
    session->fault = FAULT_LOST;
    return false;
}

static bool drop_copied_rows(struct exchange *exchange)
{
    char *row;
    for (int length; (length = PQgetCopyData(connection_of(exchange->session), &row, true)) >= 0;)
        if (length > 0)
            PQfreemem(row);
        else if (!read_more(exchange))
            return false;
    return true;
}

static void give_row(struct exchange *exchange, const PGresult *result)
{
    int count = PQnfields(result);
    const char **values = xcalloc((size_t)count + 1, sizeof *values);
    for (int i = 0; i < count; i++)
        values[i] = PQgetisnull(result, 0, i) ? NULL : PQgetvalue(result, 0, i);
    exchange->each(exchange->context, values, (size_t)count);
    free(values);
}

static bool take_result(struct exchange *exchange, PGresult *result)
{
    int64_t rows;
    switch (PQresultStatus(result)) {
    case PGRES_SINGLE_TUPLE:
        if (exchange->each)
            give_row(exchange, result);
        return true;
    case PGRES_COMMAND_OK:
    case PGRES_TUPLES_OK:
        if (!text_starts_with(PQcmdStatus(result), "SELECT") &&
            text_to_integer(PQcmdTuples(result), &rows))
            exchange->changed += rows;
        return true;
    case PGRES_COPY_OUT:
        return drop_copied_rows(exchange);
    case PGRES_COPY_IN:
        PQputCopyEnd(connection_of(exchange->session), "a job has no input");
        return true;
    default:
        if (!exchange->failed)
            pg_fail(exchange->session, result);
        exchange->failed = true;
        return true;
    }
}

/* Takes the results of the query that has just been sent. */
static bool finish(struct exchange *exchange)
{
    struct session *session = exchange->session;
    PGconn *connection = connection_of(session);
    PQsetSingleRowMode(connection);
    for (;;) {
        while (PQisBusy(connection))
            if (!read_more(exchange))
                return false;
        PGresult *result = PQgetResult(connection);
        if (!result)
            break;
        bool ok = take_result(exchange, result);
        PQclear(result);
        if (!ok)
            return false;
    }
    if (PQstatus(connection) != CONNECTION_OK)
        return exchange->failed ? (session->fault = FAULT_LOST, false) : pg_fail(session, NULL);
    /* Even after a success: a COMMIT that is cancelled stops waiting for its standbys. */
    if (exchange->cancelled_ms)
        return session_fail(session, FAULT_CANCELLED, "the query was cancelled");
    return !exchange->failed;
}

bool pg_query(struct session *session, const char *sql, row_callback *each, void *context)
{
    struct exchange exchange = {.session = session, .each = each, .context = context};
    return PQsendQuery(connection_of(session), sql) ? finish(&exchange) : pg_fail(session, NULL);
}

bool pg_run_job_statement(struct session *session, const char *sql, int64_t *changed)
{
    struct postgresql *state = session->state;
    struct exchange exchange = {.session = session};
    buf_truncate(&state->skipped, 0);
    /* This protocol takes one statement only, so none can slip a COMMIT in. */
    if (!PQsendQueryParams(state->connection, sql, 0, NULL, NULL, NULL, NULL, 0))
        return pg_fail(session, NULL);
    state->in_job_statement = true;
    bool ok = finish(&exchange);
    state->in_job_statement = false;
    if (ok && state->skipped.length > 0)
        return session_fail(session, FAULT_ERROR, "the server skipped the work: %s",
                            buf_text(&state->skipped));
    *changed += exchange.changed;
    return ok;
}
