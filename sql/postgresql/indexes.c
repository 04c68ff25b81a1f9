/* A concurrent build that fails leaves an invalid index. No query uses it, but every write keeps it
 * up, and IF NOT EXISTS takes it for the finished one. */
#include "sql/postgresql/internal.h"

#include "common/base/log.h"

/* Takes a name, with its schema if it has one. */
static char *take_name(struct lexer *lexer)
{
    struct buf name = {0};
    do {
        struct token token = lexer_next(lexer);
        buf_format(&name, "%s%.*s", name.length ? "." : "", (int)token.length, token.start);
    } while (lexer_accept(lexer, "."));
    return buf_take(&name);
}

struct index_build pg_index_build_of(struct session *session, const char *sql,
                                     const struct table *table)
{
    struct lexer lexer = lexer_start(&session->engine->syntax, sql);
    struct index_build build = {.concurrent = lexer_finds(lexer, "CONCURRENTLY")};
    if (table && lexer_accept(&lexer, "REINDEX"))
        build.table = session_quote(session, table->quoted);
    if (!lexer_accept(&lexer, "CREATE"))
        return build;
    lexer_accept(&lexer, "UNIQUE");
    if (!lexer_accept(&lexer, "INDEX"))
        return build;
    while (lexer_accept(&lexer, "CONCURRENTLY IF NOT EXISTS"))
        continue;
    if (!lexer_accept(&lexer, "ON")) {
        build.name = take_name(&lexer);
        lexer_accept(&lexer, "ON");
    }
    /* An index on ONLY a partitioned table is meant to start as invalid. */
    if (!lexer_accept(&lexer, "ONLY")) {
        char *name = take_name(&lexer);
        build.table = session_quote(session, name);
        free(name);
    }
    return build;
}

void pg_index_build_free(struct index_build *build)
{
    free(build->table);
    free(build->name);
}

/* A condition on pg_index: it is the index that the statement names. */
static char *is_named(struct session *session, const struct index_build *build)
{
    char *name = session_quote(session, build->name);
    char *condition =
        xformat("indexrelid = (SELECT to_regclass(relnamespace::regnamespace || '.' ||"
                " %s) FROM pg_class WHERE oid = indrelid)",
                name);
    free(name);
    return condition;
}

bool pg_index_build_check(struct session *session, const struct index_build *build)
{
    if (!build->table || !build->name)
        return true;
    char *condition = is_named(session, build);
    bool valid;
    bool ok = session_ask(session,
                          xformat("SELECT indisvalid FROM pg_index"
                                  " WHERE indrelid = to_regclass(%s) AND %s",
                                  build->table, condition),
                          &valid);
    free(condition);
    return ok &&
           (valid || session_fail(session, FAULT_ERROR,
                                  "the server skipped the work: %s exists, but is not a valid "
                                  "index of %s; drop it, or choose another name",
                                  build->name, build->table));
}

static void keep_name(void *context, const char *const *values, size_t count)
{
    strings_add(context, values[0]);
}

/* Appends the names of the invalid indexes that meet a condition on pg_index AS i. */
static bool find_invalid(struct session *session, const struct index_build *build,
                         const char *condition, struct strings *names)
{
    char *sql = xformat("SELECT indexrelid::regclass FROM pg_index i"
                        " WHERE indrelid = to_regclass(%s) AND NOT indisvalid AND %s",
                        build->table, condition);
    bool ok = pg_query(session, sql, keep_name, names);
    free(sql);
    return ok;
}

/* An index is invalid while it is being built, too. Its builder holds this lock throughout. */
static bool check_no_builder(struct session *session, const struct index_build *build)
{
    bool busy;
    if (!session_ask(session,
                     xformat("SELECT EXISTS (SELECT FROM pg_locks JOIN pg_stat_activity USING (pid)"
                             " WHERE relation = to_regclass(%s) AND database = datid AND granted"
                             " AND mode = 'ShareUpdateExclusiveLock' AND usesysid IS NOT NULL)",
                             build->table),
                     &busy))
        return false;
    return !busy || session_fail(session, FAULT_BUSY,
                                 "another session may be building an index on %s", build->table);
}

static bool drop_invalid(struct session *session, const struct index_build *build,
                         const char *condition, const struct strings *spared)
{
    struct strings names = {0};
    bool ok = find_invalid(session, build, condition, &names);
    for (size_t i = 0; ok && i < names.count; i++) {
        if (spared && strings_contain(spared, names.items[i]))
            continue;
        ok = check_no_builder(session, build) &&
             session_do(session, xformat("DROP INDEX CONCURRENTLY IF EXISTS %s", names.items[i]));
        if (ok)
            log_info("dropped the invalid index %s", names.items[i]);
    }
    strings_free(&names);
    return ok;
}

/* Where the server chooses the name, what an earlier attempt left is known by its definition. */
static const char has_twin[] =
    "EXISTS (SELECT FROM pg_index t WHERE t.indrelid = i.indrelid AND t.indisvalid"
    " AND t.indisunique = i.indisunique"
    " AND substring(pg_get_indexdef(t.indexrelid) FROM ' USING .*')"
    "   = substring(pg_get_indexdef(i.indexrelid) FROM ' USING .*'))";

bool pg_index_build_run(struct session *session, const struct index_build *build, const char *sql)
{
    struct strings before = {0};
    int64_t changed = 0;
    char *condition = build->name ? is_named(session, build) : xstrdup(has_twin);
    bool ok = drop_invalid(session, build, condition, NULL) &&
              find_invalid(session, build, "true", &before);
    if (ok && !pg_run_job_statement(session, sql, &changed)) {
        ok = false;
        enum fault fault = session->fault;
        struct error error = session->error;
        bool usable = fault == FAULT_ERROR || fault == FAULT_BUSY;
        if (usable && !drop_invalid(session, build, "true", &before) &&
            session->fault == FAULT_LOST)
            fault = FAULT_LOST;
        session_fail(session, fault, "%s", error.text);
    }
    /* The statement has done its work, and must not be repeated for the sake of this. */
    if (ok && !build->name && !drop_invalid(session, build, condition, NULL))
        log_warning("an invalid index may be left: %s", session->error.text);
    ok = ok && pg_index_build_check(session, build);
    free(condition);
    strings_free(&before);
    return ok;
}
