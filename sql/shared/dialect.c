#include "sql/shared/dialect.h"

#include "sql/mysql/address.h"

#include <errno.h>
#include <fcntl.h>
#include <unistd.h>

/* docs/shared-store.md describes the columns. */
#define VERSIONS_COLUMNS(key)                                                                      \
    "id " key " NOT NULL PRIMARY KEY, version BIGINT NOT NULL, counter BIGINT NOT NULL"
#define CLAIMS_COLUMNS(key)                                                                        \
    "id " key " NOT NULL, pool " key " NOT NULL, ticket BIGINT NOT NULL, amount BIGINT NOT NULL, " \
    "pool_limit BIGINT NOT NULL, beat BIGINT NOT NULL, keep_ms BIGINT NOT NULL, "                  \
    "expires_ms BIGINT NOT NULL, since_ms BIGINT NOT NULL, owner TEXT NOT NULL, "                  \
    "host TEXT NOT NULL, job TEXT NOT NULL, node TEXT NOT NULL, resource TEXT NOT NULL, "          \
    "scope TEXT NOT NULL, PRIMARY KEY (id, pool)"

#define HOSTS_COLUMNS(key, long_text)                                                              \
    "id " key " NOT NULL PRIMARY KEY, name_id " key " NOT NULL, host TEXT NOT NULL, "              \
    "beat BIGINT NOT NULL, checked BIGINT NOT NULL, expires_ms BIGINT NOT NULL, "                  \
    "jobs " long_text " NOT NULL"
#define ROUNDS_COLUMNS(key) "id " key " NOT NULL PRIMARY KEY, counter BIGINT NOT NULL"

#define POSTGRESQL_KEY "text COLLATE \"C\""
#define MYSQL_KEY "VARCHAR(32) CHARACTER SET ascii COLLATE ascii_bin"
#define MYSQL_OPTIONS " ENGINE = InnoDB CHARACTER SET utf8mb4 COLLATE utf8mb4_bin"

static const char *const postgresql_claims_1[] = {
    "CREATE TABLE IF NOT EXISTS bistro_fleet.claims (" CLAIMS_COLUMNS(POSTGRESQL_KEY) ")",
    "CREATE INDEX IF NOT EXISTS claims_in_turn ON bistro_fleet.claims (pool, ticket)",
    "CREATE INDEX IF NOT EXISTS claims_by_limit ON bistro_fleet.claims (pool, pool_limit)",
    "CREATE TABLE IF NOT EXISTS bistro_fleet.store (" VERSIONS_COLUMNS(POSTGRESQL_KEY) ")", NULL};

static const char *const mysql_claims_1[] = {
    "CREATE TABLE IF NOT EXISTS bistro_claims (" CLAIMS_COLUMNS(
        MYSQL_KEY) ", KEY in_turn (pool, ticket), KEY by_limit (pool, pool_limit))" MYSQL_OPTIONS,
    "CREATE TABLE IF NOT EXISTS bistro_store (" VERSIONS_COLUMNS(MYSQL_KEY) ")" MYSQL_OPTIONS,
    NULL};

static const char *const sqlite_claims_1[] = {
    "CREATE TABLE IF NOT EXISTS bistro_claims (" CLAIMS_COLUMNS("TEXT") ")",
    "CREATE INDEX IF NOT EXISTS bistro_claims_in_turn ON bistro_claims (pool, ticket)",
    "CREATE INDEX IF NOT EXISTS bistro_claims_by_limit ON bistro_claims (pool, pool_limit)",
    "CREATE TABLE IF NOT EXISTS bistro_store (" VERSIONS_COLUMNS("TEXT") ")", NULL};

static const char *const postgresql_hosts_1[] = {
    "CREATE TABLE IF NOT EXISTS bistro_fleet.hosts (" HOSTS_COLUMNS(POSTGRESQL_KEY, "TEXT") ")",
    "CREATE INDEX IF NOT EXISTS hosts_by_name ON bistro_fleet.hosts (name_id)",
    "CREATE TABLE IF NOT EXISTS bistro_fleet.rounds (" ROUNDS_COLUMNS(POSTGRESQL_KEY) ")",
    "CREATE TABLE IF NOT EXISTS bistro_fleet.store (" VERSIONS_COLUMNS(POSTGRESQL_KEY) ")", NULL};

static const char *const mysql_hosts_1[] = {
    "CREATE TABLE IF NOT EXISTS bistro_hosts (" HOSTS_COLUMNS(
        MYSQL_KEY, "MEDIUMTEXT") ", KEY by_name (name_id))" MYSQL_OPTIONS,
    "CREATE TABLE IF NOT EXISTS bistro_rounds (" ROUNDS_COLUMNS(MYSQL_KEY) ")" MYSQL_OPTIONS,
    "CREATE TABLE IF NOT EXISTS bistro_store (" VERSIONS_COLUMNS(MYSQL_KEY) ")" MYSQL_OPTIONS,
    NULL};

static const char *const sqlite_hosts_1[] = {
    "CREATE TABLE IF NOT EXISTS bistro_hosts (" HOSTS_COLUMNS("TEXT", "TEXT") ")",
    "CREATE INDEX IF NOT EXISTS bistro_hosts_by_name ON bistro_hosts (name_id)",
    "CREATE TABLE IF NOT EXISTS bistro_rounds (" ROUNDS_COLUMNS("TEXT") ")",
    "CREATE TABLE IF NOT EXISTS bistro_store (" VERSIONS_COLUMNS("TEXT") ")", NULL};

static bool find_postgresql_database(struct session *session, char **name)
{
    *name = NULL;
    return true;
}

/* IF NOT EXISTS asks for the privilege even if there is nothing to create. */
static bool prepare_postgresql(struct session *session)
{
    bool exists;
    return session_ask(session,
                       xstrdup("SELECT 1 FROM pg_namespace WHERE nspname = 'bistro_fleet'"),
                       &exists) &&
           (exists || session_do(session, xstrdup("CREATE SCHEMA bistro_fleet")));
}

static bool find_mysql_database(struct session *session, char **name)
{
    struct address address = {0};
    struct error error;
    bool ok = address_from_url(&address, session->server->url, &error) &&
              (address.database ||
               FAIL(&error, "the URL must name a database, as in mysql://bistro@store/bistro"));
    *name = ok ? xstrdup(address.database) : NULL;
    address_free(&address);
    return ok || session_fail(session, FAULT_HOPELESS, "%s", error.text);
}

/* The engine itself never creates a file, and knows one by its name less the extension. */
static bool find_sqlite_database(struct session *session, char **name)
{
    const char *path = session->server->url + strlen("sqlite:");
    if (*path != '/' || strpbrk(path, "*?[]\\"))
        return session_fail(session, FAULT_HOPELESS,
                            "the URL must be the whole path of one file, as in "
                            "sqlite:/var/lib/bistro/store.db");
    int descriptor = open(path, O_RDWR | O_CREAT | O_CLOEXEC, 0666);
    if (descriptor < 0)
        return session_fail(session, FAULT_ERROR, "cannot open %s: %s", path, strerror(errno));
    close(descriptor);
    const char *file = strrchr(path, '/') + 1, *dot = strrchr(file, '.');
    *name = xstrndup(file, dot && dot > file ? (size_t)(dot - file) : strlen(file));
    return true;
}

static bool prepare_sqlite(struct session *session)
{
    return session_do(session, xstrdup("PRAGMA journal_mode = WAL"));
}

static const struct dialect dialects[] = {
    {
        .engine = &postgresql_engine,
        .versions = "bistro_fleet.store",
        .claims = "bistro_fleet.claims",
        .hosts = "bistro_fleet.hosts",
        .rounds = "bistro_fleet.rounds",
        /* As a subquery, it is worked out once and not for each row. */
        .now_ms = "(SELECT (date_part('epoch', now()) * 1000)::bigint)",
        .greatest = "GREATEST",
        /* The statements of one query share a transaction, so a pooler keeps them together. */
        .durably = "SELECT WHERE CASE WHEN current_setting('synchronous_commit') = 'off' THEN "
                   "set_config('synchronous_commit', 'on', true) IS NULL END; ",
        .hastily = "SET LOCAL synchronous_commit = off; ",
        .by_index = "SET LOCAL enable_bitmapscan = off; SET LOCAL enable_seqscan = off; ",
        .has_versions = "SELECT 1 FROM pg_tables WHERE schemaname = 'bistro_fleet' "
                        "AND tablename = 'store'",
        .migrations = {(const char *const *const[]){postgresql_claims_1},
                       (const char *const *const[]){postgresql_hosts_1}},
        .find_database = find_postgresql_database,
        .prepare = prepare_postgresql,
    },
    {
        .engine = &mysql_engine,
        .versions = "bistro_store",
        .claims = "bistro_claims",
        .hosts = "bistro_hosts",
        .rounds = "bistro_rounds",
        .now_ms = "(TIMESTAMPDIFF(MICROSECOND, '1970-01-01', UTC_TIMESTAMP(3)) DIV 1000)",
        .greatest = "GREATEST",
        .durably = "",
        .hastily = "",
        .by_index = "",
        .remember = "LAST_INSERT_ID",
        .recall = "SELECT LAST_INSERT_ID() FROM DUAL WHERE ROW_COUNT() = 1",
        .has_versions = "SELECT 1 FROM information_schema.tables WHERE table_schema = DATABASE() "
                        "AND table_name = 'bistro_store'",
        .migrations = {(const char *const *const[]){mysql_claims_1},
                       (const char *const *const[]){mysql_hosts_1}},
        .find_database = find_mysql_database,
    },
    {
        .engine = &sqlite_engine,
        .versions = "bistro_store",
        .claims = "bistro_claims",
        .hosts = "bistro_hosts",
        .rounds = "bistro_rounds",
        .now_ms = "CAST((julianday('now') - 2440587.5) * 86400000 AS INTEGER)",
        .greatest = "max",
        .durably = "",
        .hastily = "",
        .by_index = "",
        .has_versions = "SELECT 1 FROM sqlite_schema WHERE name = 'bistro_store'",
        .migrations = {(const char *const *const[]){sqlite_claims_1},
                       (const char *const *const[]){sqlite_hosts_1}},
        .find_database = find_sqlite_database,
        .prepare = prepare_sqlite,
    },
};

const struct dialect *dialect_of(const struct engine *engine)
{
    const struct dialect *dialect = dialects;
    while (dialect->engine != engine)
        dialect++;
    return dialect;
}
