#include "sql/shared/store.h"

#include "common/os/file.h"

#include <inttypes.h>

static const struct {
    const char *name;
    int version;
} formats[FORMATS] = {{"claims", 1}, {"hosts", 1}};

enum { TRUST_MS = 60000 };

struct store store_new(const struct request *request, enum format format)
{
    struct server *server = xcalloc(1, sizeof *server);
    *server = (struct server){.engine = request->server.engine, .url = request->server.url};
    replace_string(&server->password, request->server.password);
    return (struct store){.session = session_new(server, NULL),
                          .dialect = dialect_of(server->engine),
                          .server = server,
                          .format = format,
                          .password_file = json_get_string(json_get(request->document, "database"),
                                                           "password_file", NULL)};
}

void store_free(struct store *store)
{
    session_free(store->session);
    free(store->database);
    free(store->server->password);
    free(store->server);
}

bool store_run(struct store *store, char *sql, row_callback *each, void *context)
{
    struct session *session = store->session;
    session->deadline_ms = clock_now_ms() + store->patience_ms;
    bool ok = session->engine->query(session, sql, each, context);
    free(sql);
    store->used_ms = clock_now_ms();
    if (!ok)
        store->trusted_until_ms = 0;
    if (!ok && session->fault == FAULT_CANCELLED)
        session_fail(session, FAULT_LOST, "the server did not answer in %g s",
                     (double)store->patience_ms / 1000);
    return ok;
}

static void keep_number(void *number, const char *const *values, size_t count)
{
    *(int64_t *)number = count && values[0] ? strtoll(values[0], NULL, 10) : 0;
}

bool store_fetch(struct store *store, char *sql, int64_t *number)
{
    return store_run(store, sql, keep_number, number);
}

/* It is 0 until the tables have been made. */
static bool read_version(struct store *store, int64_t *version)
{
    int64_t exists = 0;
    *version = 0;
    if (store_fetch(store,
                    xformat("SELECT version FROM %s WHERE id = '%s'", store->dialect->versions,
                            formats[store->format].name),
                    version))
        return true;
    return store->session->fault == FAULT_ERROR &&
           store_fetch(store, xstrdup(store->dialect->has_versions), &exists) && !exists;
}

static bool migrate(struct store *store, int64_t to)
{
    const struct dialect *dialect = store->dialect;
    const char *name = formats[store->format].name;
    bool ok = to > 1 || !dialect->prepare || dialect->prepare(store->session);
    for (const char *const *sql = dialect->migrations[store->format][to - 1]; ok && *sql; sql++)
        ok = store_run(store, xstrdup(*sql), NULL, NULL);
    return ok &&
           store_run(store,
                     xformat("INSERT INTO %s VALUES ('%s', 0, 0) %s", dialect->versions, name,
                             dialect->engine->keep_duplicate),
                     NULL, NULL) &&
           store_run(store,
                     xformat("UPDATE %s SET version = %" PRId64
                             " WHERE id = '%s' AND version < %" PRId64,
                             dialect->versions, to, name, to),
                     NULL, NULL);
}

/* A task may run for days, and its lease must outlast a change of the password. */
static void read_password_again(struct store *store)
{
    struct buf text = {0};
    struct error unused;
    if (store->password_file && file_read(store->password_file, 65536, &text, &unused)) {
        free(store->server->password);
        store->server->password = xstrndup(buf_text(&text), strcspn(buf_text(&text), "\r\n"));
    }
    buf_free(&text);
}

bool store_open(struct store *store)
{
    struct session *session = store->session;
    int64_t version;
    if (session->state)
        return true;
    read_password_again(store);
    replace_string(&store->database, NULL);
    if (!store->dialect->find_database(session, &store->database))
        return false;
    session->database = store->database;
    session->lock_timeout_ms = session->connect_timeout_ms = store->patience_ms;
    session->deadline_ms = clock_now_ms() + CONNECT_TIMEOUT_MS + store->patience_ms;
    if (!session_connect(session))
        return false;
    if (clock_now_ms() < store->trusted_until_ms)
        return true;
    if (!read_version(store, &version))
        return false;
    int known = formats[store->format].version;
    if (version > known || version < 0)
        return session_fail(session, FAULT_HOPELESS,
                            "its tables have version %" PRId64
                            " of the format \"%s\", and this host "
                            "knows only version %d; upgrade this host",
                            version, formats[store->format].name, known);
    while (version < known)
        if (!migrate(store, ++version))
            return false;
    store->trusted_until_ms = clock_now_ms() + TRUST_MS;
    return true;
}

/* It keeps up with the server's clock, so that it still rises after commits have been lost. */
bool store_count(struct store *store, int64_t *number)
{
    const struct dialect *dialect = store->dialect;
    *number = 0;
    bool ok =
        store_run(
            store,
            xformat("%sUPDATE %s SET counter = %s(%s(counter + 1, %s)) "
                    "WHERE id = '%s' AND version = %d%s",
                    dialect->durably, dialect->versions, dialect->remember ? dialect->remember : "",
                    dialect->greatest, dialect->now_ms, formats[store->format].name,
                    formats[store->format].version, dialect->recall ? "" : " RETURNING counter"),
            keep_number, number) &&
        (!dialect->recall || store_run(store, xstrdup(dialect->recall), keep_number, number));
    if (!ok || *number > 0)
        return ok;
    store->trusted_until_ms = 0;
    return session_fail(store->session, FAULT_LOST, "the version of its tables has changed");
}
