#include "sql/session.h"

#include "sql/engine.h"

#include <fnmatch.h>
#include <poll.h>
#include <signal.h>

#define DEFAULT_LOCK_TIMEOUT_MS 250
/* A signal that comes just before poll(2) is noticed after this long. */
#define LONGEST_POLL_MS 100

#define YIELD_GRACE_MS 600

static volatile sig_atomic_t must_stop, must_yield;

static void on_signal(int number)
{
    if (number == SIGUSR1)
        must_yield = 1;
    else
        must_stop = 1;
}

static const struct sigaction catching = {.sa_handler = on_signal, .sa_flags = SA_RESTART};

void signals_catch_yield(void)
{
    sigaction(SIGUSR1, &catching, NULL);
}

void signals_catch(void)
{
    sigaction(SIGTERM, &catching, NULL);
    sigaction(SIGINT, &catching, NULL);
    signal(SIGPIPE, SIG_IGN);
}

bool signals_say_stop(void)
{
    return must_stop;
}

bool signals_say_yield(void)
{
    return must_yield;
}

bool session_must_cancel(const struct session *session)
{
    static int64_t yield_by_ms = CLOCK_NEVER;
    int64_t now_ms = clock_now_ms();
    if (must_yield && yield_by_ms == CLOCK_NEVER)
        yield_by_ms = now_ms + YIELD_GRACE_MS;
    return must_stop || now_ms >= session->deadline_ms ||
           (session->yields && now_ms >= yield_by_ms);
}

int session_poll(int descriptor, short events, int64_t until_ms)
{
    struct pollfd watched = {.fd = descriptor, .events = events};
    bool had_stop = must_stop, had_yield = must_yield;
    do {
        int timeout_ms = clock_timeout_ms(until_ms);
        if (timeout_ms < 0 || timeout_ms > LONGEST_POLL_MS)
            timeout_ms = LONGEST_POLL_MS;
        if (poll(&watched, 1, timeout_ms) > 0)
            return watched.revents;
        /* The caller may have looked at the flag just before it was set. */
        if (had_stop || had_yield)
            break;
    } while (!must_stop && !must_yield && clock_now_ms() < until_ms);
    return 0;
}

struct session *session_new(const struct server *server, const char *database)
{
    struct session *session = xcalloc(1, sizeof *session);
    session->engine = server->engine;
    session->server = server;
    session->database = database;
    session->lock_timeout_ms = DEFAULT_LOCK_TIMEOUT_MS;
    session->connect_timeout_ms = CONNECT_TIMEOUT_MS;
    session->deadline_ms = CLOCK_NEVER;
    return session;
}

void session_free(struct session *session)
{
    session_disconnect(session);
    free(session);
}

bool session_connect(struct session *session)
{
    if (session->state)
        return true;
    session->connections++;
    if (session->engine->connect(session))
        return true;
    session_disconnect(session);
    return false;
}

void session_disconnect(struct session *session)
{
    session->engine->disconnect(session);
    session->state = NULL;
}

bool session_fail(struct session *session, enum fault fault, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    char *text = xvformat(format, arguments);
    va_end(arguments);

    struct buf line = {0};
    char *rest;
    for (char *part = strtok_r(text, "\n\r\t", &rest); part; part = strtok_r(NULL, "\n\r\t", &rest))
        buf_format(&line, "%s%s", line.length ? " " : "", part);
    session->fault = fault;
    error_set(&session->error, "%s", buf_text(&line));
    buf_free(&line);
    free(text);
    return false;
}

static void keep_first_row(void *context, const char *const *values, size_t count)
{
    struct strings *row = context;
    if (row->count == 0)
        for (size_t i = 0; i < count; i++)
            strings_add(row, values[i] ? values[i] : "");
}

bool session_fetch(struct session *session, const char *sql, struct strings *row)
{
    struct strings first = {0};
    bool ok = session->engine->query(session, sql, keep_first_row, &first);
    if (ok)
        strings_add_all(row, &first);
    strings_free(&first);
    return ok;
}

bool session_ask(struct session *session, char *sql, bool *yes)
{
    struct strings row = {0};
    bool ok = session_fetch(session, sql, &row);
    *yes = row.count > 0 && (strcmp(row.items[0], "t") == 0 || strcmp(row.items[0], "1") == 0);
    strings_free(&row);
    free(sql);
    return ok;
}

bool session_do(struct session *session, char *sql)
{
    bool ok = session->engine->query(session, sql, NULL, NULL);
    free(sql);
    return ok;
}

char *session_quote(struct session *session, const char *text)
{
    struct buf quoted = {0};
    session->engine->add_string(session, &quoted, text);
    return buf_take(&quoted);
}

void session_roll_back(struct session *session)
{
    enum fault fault = session->fault;
    struct error error = session->error;
    session->deadline_ms = clock_now_ms() + CONNECT_TIMEOUT_MS;
    session->yields = false;
    if (session->state && (must_stop || !session->engine->query(session, "ROLLBACK", NULL, NULL)))
        session_disconnect(session);
    session->deadline_ms = CLOCK_NEVER;
    session->fault = fault;
    session->error = error;
}

bool globs_match(const struct strings *globs, const char *name)
{
    for (size_t i = 0; i < globs->count; i++)
        if (fnmatch(globs->items[i], name, 0) == 0)
            return true;
    return false;
}

void session_export(const struct session *session, const char *name, const char *value)
{
    if (value && !(strings_contain(session->kept_variables, name) && getenv(name)))
        setenv(name, value, true);
}
