#include "common/sqlite/sql.h"

#include "common/os/file.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

enum { OPENING_BUSY_MS = 5000, WORKING_BUSY_MS = 250 };

static void note_failure(struct sql *sql)
{
    int cause = sqlite3_errcode(sql->db);
    int system_cause =
        cause == SQLITE_IOERR || cause == SQLITE_CANTOPEN ? sqlite3_system_errno(sql->db) : 0;
    if (!sql->failed)
        error_set(&sql->error, "%s: %s%s%s", sql->path, sqlite3_errmsg(sql->db),
                  system_cause ? ": " : "", system_cause ? strerror(system_cause) : "");
    sql->failed = true;
    sql->damaged = sql->damaged || cause == SQLITE_CORRUPT || cause == SQLITE_NOTADB;
}

static void run_script(struct sql *sql, const char *script)
{
    if (!sql->failed && sqlite3_exec(sql->db, script, NULL, NULL, NULL) != SQLITE_OK)
        note_failure(sql);
}

sqlite3_stmt *sql_query(struct sql *sql, const char *text, const char *types, ...)
{
    if (sql->failed)
        return NULL;
    sqlite3_stmt *statement = map_get(&sql->statements, text);
    if (!statement && sqlite3_prepare_v2(sql->db, text, -1, &statement, NULL) != SQLITE_OK) {
        note_failure(sql);
        return NULL;
    }
    map_put(&sql->statements, text, statement);

    va_list arguments;
    va_start(arguments, types);
    for (int i = 0; types[i]; i++) {
        if (types[i] == 'i') {
            sqlite3_bind_int64(statement, i + 1, va_arg(arguments, int64_t));
        } else if (types[i] == 's') {
            sqlite3_bind_text(statement, i + 1, va_arg(arguments, const char *), -1, SQLITE_STATIC);
        } else {
            const struct buf *bytes = va_arg(arguments, const struct buf *);
            sqlite3_bind_blob64(statement, i + 1, buf_text(bytes), bytes->length, SQLITE_STATIC);
        }
    }
    va_end(arguments);
    return statement;
}

bool sql_step(struct sql *sql, sqlite3_stmt *statement)
{
    if (!statement)
        return false;
    int result = sqlite3_step(statement);
    if (result == SQLITE_ROW)
        return true;
    if (result != SQLITE_DONE)
        note_failure(sql);
    sqlite3_reset(statement);
    return false;
}

int64_t sql_integer(struct sql *sql, sqlite3_stmt *statement)
{
    int64_t value = 0;
    while (sql_step(sql, statement))
        value = sqlite3_column_int64(statement, 0);
    return value;
}

void sql_finish(struct sql *sql, sqlite3_stmt *statement)
{
    sql_integer(sql, statement);
}

const char *sql_text(sqlite3_stmt *statement, int column)
{
    return (const char *)sqlite3_column_text(statement, column);
}

bool sql_check(struct sql *sql, struct error *error)
{
    bool failed = sql->failed;
    sql->failed = false;
    return !failed || FAIL(error, "%s", sql->error.text);
}

void sql_begin(struct sql *sql)
{
    sql->failed = false;
    SQL_RUN(sql, "BEGIN IMMEDIATE", "");
}

bool sql_commit(struct sql *sql, struct error *error)
{
    SQL_RUN(sql, "COMMIT", "");
    if (!sqlite3_get_autocommit(sql->db))
        sqlite3_exec(sql->db, "ROLLBACK", NULL, NULL, NULL);
    return sql_check(sql, error);
}

/* For a path that is too long, SQLite says only that it cannot open the file. */
static void blame_long_path(const char *path, struct error *error)
{
    const char *slash = strrchr(path, '/');
    char *folder = slash ? xstrndup(path, (size_t)(slash - path + 1)) : xstrdup(".");
    char *real = realpath(folder, NULL);
    size_t length = real ? strlen(real) + 1 + strlen(slash ? slash + 1 : path) : 0;
    size_t limit = (size_t)sqlite3_vfs_find(NULL)->mxPathname - strlen("-journal");
    if (length > limit)
        error_set(
            error,
            "the path of a database is too long: it has %zu bytes once links are followed, and "
            "SQLite's limit is %zu. Use a shorter data directory than %s",
            length, limit, real);
    free(real);
    free(folder);
}

static struct sql *connect_to(const char *path, int flags, struct error *error)
{
    struct sql *sql = xcalloc(1, sizeof *sql);
    sql->path = xstrdup(path);
    if (sqlite3_open_v2(path, &sql->db, flags | SQLITE_OPEN_NOMUTEX, NULL) != SQLITE_OK) {
        note_failure(sql);
        sql_check(sql, error);
        blame_long_path(path, error);
        sql_close(sql);
        return NULL;
    }
    sqlite3_busy_timeout(sql->db, OPENING_BUSY_MS);
    return sql;
}

struct sql *sql_open_existing(const char *path, bool writable, struct error *error)
{
    return connect_to(path, writable ? SQLITE_OPEN_READWRITE : SQLITE_OPEN_READONLY, error);
}

struct sql *sql_open_untouched(const char *path, struct error *error)
{
    char *wal = xformat("%s-wal", path);
    bool is_in_use = file_exists(wal);
    free(wal);
    if (is_in_use)
        return sql_open_existing(path, false, error);
    struct buf uri = {0};
    buf_add_text(&uri, "file:");
    for (const char *at = path; *at; at++)
        buf_format(&uri, "%%%02x", (unsigned char)*at);
    buf_add_text(&uri, "?immutable=1");
    struct sql *sql = connect_to(uri.data, SQLITE_OPEN_READONLY | SQLITE_OPEN_URI, error);
    if (sql)
        replace_string(&sql->path, path);
    buf_free(&uri);
    return sql;
}

static void finalize(void *statement)
{
    sqlite3_finalize(statement);
}

void sql_close(struct sql *sql)
{
    if (!sql)
        return;
    map_free(&sql->statements, finalize);
    sqlite3_close(sql->db);
    free(sql->path);
    free(sql);
}

static const char *const suffixes[] = {"-wal", "-shm", "-journal", ""};

bool sql_rename(const char *from, const char *to, struct error *error)
{
    bool ok = true;
    sql_remove(to);
    for (size_t i = 0; ok && i < COUNT_OF(suffixes); i++) {
        char *old_name = xformat("%s%s", from, suffixes[i]);
        char *new_name = xformat("%s%s", to, suffixes[i]);
        ok = !file_exists(old_name) || file_rename(old_name, new_name, error);
        free(new_name);
        free(old_name);
    }
    return ok;
}

void sql_remove(const char *path)
{
    for (size_t i = 0; i < COUNT_OF(suffixes); i++) {
        char *file = xformat("%s%s", path, suffixes[i]);
        unlink(file);
        free(file);
    }
}

int schema_version(const struct schema *schema)
{
    int version = 0;
    while (schema->migrations[version])
        version++;
    return version;
}

static bool migrate(struct sql *sql, const struct schema *schema, int from, struct error *error)
{
    if (from == schema_version(schema))
        return true;
    sql_begin(sql);
    for (int version = from; schema->migrations[version]; version++)
        run_script(sql, schema->migrations[version]);
    char *stamp = xformat("PRAGMA application_id = %d; PRAGMA user_version = %d",
                          schema->application_id, schema_version(schema));
    run_script(sql, stamp);
    free(stamp);
    return sql_commit(sql, error);
}

/* The file gets its name only once it is whole, so an empty or tableless one is always damage. */
static bool create(const char *path, const struct schema *schema, struct error *error)
{
    char *draft = xformat("%s.new", path);
    sql_remove(draft);
    sql_remove(path);
    struct sql *sql = connect_to(draft, SQLITE_OPEN_READWRITE | SQLITE_OPEN_CREATE, error);
    bool ok = sql != NULL;
    if (ok) {
        chmod(draft, 0640);
        run_script(sql, "PRAGMA auto_vacuum = INCREMENTAL");
        ok = sql_check(sql, error) && migrate(sql, schema, 0, error);
    }
    sql_close(sql);
    ok = ok && file_rename(draft, path, error);
    free(draft);
    return ok;
}

static bool refuse_damaged(struct sql *sql, const struct schema *schema, const char *sign,
                           struct error *error)
{
    sql->damaged = true;
    return FAIL(error, "%s: this %s is corrupt (%s)%s%s", sql->path, schema->what, sign,
                schema->recovery ? ", and was left untouched. " : "",
                schema->recovery ? schema->recovery : "");
}

static bool check_failure(struct sql *sql, const struct schema *schema, struct error *error)
{
    int cause = sqlite3_errcode(sql->db);
    if (sql->failed && (cause == SQLITE_CORRUPT || cause == SQLITE_NOTADB))
        return refuse_damaged(sql, schema, sqlite3_errstr(cause), error);
    return sql_check(sql, error);
}

bool sql_finds_damage(struct sql *sql)
{
    bool found = false;
    for (sqlite3_stmt *rows = sql_query(sql, "PRAGMA quick_check(1)", ""); sql_step(sql, rows);)
        found = found || strcmp(sql_text(rows, 0), "ok") != 0;
    return found;
}

static bool check_pages(struct sql *sql, const struct schema *schema, struct error *error)
{
    if (schema->breaks_constraints)
        run_script(sql, "PRAGMA ignore_check_constraints = ON");
    if (sql_finds_damage(sql))
        return refuse_damaged(sql, schema, "PRAGMA quick_check fails", error);
    run_script(sql, "PRAGMA ignore_check_constraints = OFF");
    if (schema->breaks_constraints &&
        sql_integer(sql, sql_query(sql, schema->breaks_constraints, "")))
        return refuse_damaged(sql, schema, "a row breaks a constraint", error);
    return check_failure(sql, schema, error);
}

static bool check_and_migrate(struct sql *sql, const struct schema *schema, struct error *error)
{
    int64_t id = sql_integer(sql, sql_query(sql, "PRAGMA application_id", ""));
    int version = (int)sql_integer(sql, sql_query(sql, "PRAGMA user_version", ""));
    if (!check_failure(sql, schema, error))
        return false;
    if (version > schema_version(schema))
        return FAIL(error,
                    "%s: this %s was written by a newer version (format %d; this one reads up to "
                    "%d), and was left untouched. Install the newer version again, or restore a "
                    "copy from before the upgrade.",
                    sql->path, schema->what, version, schema_version(schema));
    if (id != schema->application_id || version < 1)
        return refuse_damaged(sql, schema, "it is empty or another program's", error);
    if (schema->durable && !check_pages(sql, schema, error))
        return false;
    run_script(
        sql,
        "PRAGMA journal_mode = WAL; PRAGMA journal_size_limit = 4194304; PRAGMA cache_size = -512");
    /* Debian's default is to zero each freed page, which writes it to the WAL and then the file. */
    run_script(sql, "PRAGMA secure_delete = FAST");
    run_script(sql, schema->durable ? "PRAGMA synchronous = FULL" : "PRAGMA synchronous = NORMAL");
    return check_failure(sql, schema, error) && migrate(sql, schema, version, error);
}

/* The check visits every page, in an order that is random on the disk. No connection of this
 * process may be open, since closing any descriptor of a file drops the process's locks on it. */
static void read_into_page_cache(const char *path)
{
    char block[65536];
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    while (fd >= 0 && read(fd, block, sizeof block) > 0)
        continue;
    fd_close(&fd);
}

struct sql *sql_open(const char *path, const struct schema *schema, struct error *error)
{
    bool unused;
    return sql_open_or_diagnose(path, schema, &unused, error);
}

struct sql *sql_open_or_diagnose(const char *path, const struct schema *schema, bool *damaged,
                                 struct error *error)
{
    struct stat status;
    /* SQLite would delete the WAL file beside an empty database, and with it the last evidence. */
    *damaged = stat(path, &status) == 0 && status.st_size == 0;
    if (*damaged) {
        refuse_damaged(&(struct sql){.path = (char *)path}, schema, "it is empty", error);
        return NULL;
    }
    if (!file_exists(path) && !create(path, schema, error))
        return NULL;
    if (schema->durable)
        read_into_page_cache(path);
    struct sql *sql = sql_open_existing(path, true, error);
    if (!sql)
        return NULL;
    sqlite3_db_config(sql->db, SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, 1, NULL);
    if (!check_and_migrate(sql, schema, error)) {
        *damaged = sql->damaged;
        sql_close(sql);
        return NULL;
    }
    sqlite3_db_config(sql->db, SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, 0, NULL);
    sqlite3_busy_timeout(sql->db, WORKING_BUSY_MS);
    return sql;
}
