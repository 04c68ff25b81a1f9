/* What a file says of its tables, and the table of records. */
#include "sql/mark.h"
#include "sql/range.h"
#include "sql/sqlite/parts.h"

/* A mark is kept in the name of a trigger that never fires. */
#define MARK_START "bistro_mark_"
#define SAMPLE_ROWS 10000

struct listing {
    name_callback *each;
    void *context;
};

static void pass_table(void *context, const char *const *values, size_t count)
{
    (void)count;
    const struct listing *listing = context;
    listing->each(listing->context, NULL, values[0]);
}

bool lite_list_tables(struct session *session, name_callback *each, void *context)
{
    /* Virtual tables are left out, and so are the shadow tables that hold their data. */
    return lite_query(session,
                      "SELECT name FROM pragma_table_list WHERE schema = 'main' AND type = 'table' "
                      "AND name NOT GLOB 'sqlite_*' AND name <> '" RECORDS_TABLE "' ORDER BY name",
                      pass_table, &(struct listing){each, context});
}

bool lite_identify(struct session *session, const struct table *table, struct buf *identity)
{
    struct strings row = {0};
    bool ok = lite_queryf(session, lite_collect, &row,
                          "SELECT name FROM sqlite_master WHERE tbl_name = %Q COLLATE NOCASE AND "
                          "(type = 'table' OR type = 'trigger' AND name GLOB '" MARK_START "*') "
                          "ORDER BY type, name",
                          table->name);
    if (row.count)
        buf_add_text(identity, row.count > 1 ? row.items[1] + strlen(MARK_START) : NO_MARK);
    strings_free(&row);
    return ok;
}

bool lite_mark(struct session *session, const struct table *table)
{
    struct buf old = {0}, next = {0};
    bool ok = lite_begin(session, true) && lite_identify(session, table, &old);
    if (ok && old.length) {
        mark_add_next(&next, old.data);
        /* SQLite allows a column that the table does not have. */
        ok = lite_queryf(session, NULL, NULL, "DROP TRIGGER IF EXISTS \"" MARK_START "%w\"",
                         old.data) &&
             lite_queryf(session, NULL, NULL,
                         "CREATE TRIGGER " MARK_START "%s AFTER UPDATE OF bistro_never ON %s "
                         "BEGIN SELECT 1; END",
                         next.data, table->quoted);
    }
    ok = ok && lite_query(session, "COMMIT", NULL, NULL);
    if (!ok)
        session_roll_back(session);
    buf_free(&old);
    buf_free(&next);
    return ok;
}

static void add_key_column(void *context, const char *const *values, size_t count)
{
    struct key *key = context;
    struct key_column column = lite_key_column(values[0]);
    if (count > 1 && values[1]) {
        struct buf collation = {0};
        lite_add_name(&collation, values[1]);
        column.collation = buf_take(&collation);
    }
    ARRAY_PUSH(key->columns, column);
}

/* Leaves the key empty if a column holds a null, which even a primary key may in SQLite. */
static bool try_index(struct session *session, const struct table *table, const char *index,
                      struct key *key)
{
    bool ok = lite_queryf(session, add_key_column, key,
                          "SELECT name, coll FROM pragma_index_xinfo(%Q) WHERE key", index);
    struct strings nulls = {0};
    for (size_t i = 0; ok && i < key->columns.count; i++) {
        struct key_column *column = &key->columns.items[i];
        const char *own = NULL;
        int is_not_null = 0;
        sqlite3_table_column_metadata(shard_of(session)->db, "main", table->name, column->name,
                                      NULL, &own, &is_not_null, NULL, NULL);
        struct buf quoted = {0};
        lite_add_name(&quoted, own ? own : "");
        if (column->collation && strcasecmp(column->collation, quoted.data) == 0)
            replace_string(&column->collation, NULL);
        buf_free(&quoted);
        if (!is_not_null)
            ok = lite_queryf(session, lite_collect, &nulls,
                             "SELECT 1 FROM %s WHERE \"%w\" IS NULL LIMIT 1", table->quoted,
                             column->name);
    }
    if (nulls.count)
        key_clear(key);
    strings_free(&nulls);
    return ok;
}

/* A bare rowid will not do, as VACUUM may change it. */
static bool find_key(struct session *session, const struct table *table, struct key *key)
{
    struct strings indexes = {0};
    /* A primary key without an index is the rowid. */
    bool ok =
        lite_queryf(session, add_key_column, key,
                    "SELECT name FROM pragma_table_info(%Q) WHERE pk AND NOT EXISTS "
                    "(SELECT 1 FROM pragma_index_list(%Q) WHERE origin = 'pk')",
                    table->name, table->name) &&
        lite_queryf(session, lite_collect, &indexes,
                    "SELECT i.name FROM pragma_index_list(%Q) i "
                    "WHERE i.\"unique\" AND NOT i.partial AND NOT EXISTS (SELECT 1 "
                    "FROM pragma_index_info(i.name) k LEFT JOIN pragma_table_xinfo(%Q) c "
                    "USING (cid) WHERE c.name IS NULL OR NOT c.\"notnull\" AND i.origin <> 'pk')"
                    " ORDER BY i.origin <> 'pk', i.seq DESC",
                    table->name, table->name);
    for (size_t i = 0; ok && !key->columns.count && i < indexes.count; i++)
        ok = try_index(session, table, indexes.items[i], key);
    strings_free(&indexes);
    return ok;
}

static void note_count(void *context, const char *const *values, size_t count)
{
    (void)count;
    *(int64_t *)context = values[0] ? strtoll(values[0], NULL, 10) : 0;
}

static bool has_table(struct session *session, const char *name, bool *exists)
{
    int64_t count = 0;
    bool ok = lite_queryf(session, note_count, &count,
                          "SELECT count(*) FROM sqlite_master WHERE name = %Q", name);
    *exists = count > 0;
    return ok;
}

/* Counting would read the whole table. So a large one is judged by how closely its first rowids
 * lie, or without those by what ANALYZE found. */
static bool estimate_rows(struct session *session, const struct table *table, int64_t *rows)
{
    const char *name = table->quoted;
    int64_t lacks_rowids = 0;
    bool has_statistics = false;
    if (!lite_queryf(session, note_count, rows, "SELECT count(*) FROM (SELECT 1 FROM %s LIMIT %d)",
                     name, SAMPLE_ROWS + 1))
        return false;
    if (*rows <= SAMPLE_ROWS)
        return true;
    *rows = 0;
    if (!lite_queryf(session, note_count, &lacks_rowids, "SELECT wr FROM pragma_table_list(%Q)",
                     table->name) ||
        !has_table(session, "sqlite_stat1", &has_statistics))
        return false;
    if (!lacks_rowids)
        /* No row takes less than four bytes of the file. */
        return lite_queryf(
            session, note_count, rows,
            "SELECT CAST(min(((SELECT max(_rowid_) FROM %s) + 1.0 - first) * %d / ((SELECT _rowid_ "
            "FROM %s ORDER BY 1 LIMIT 1 OFFSET %d) - first), (SELECT page_count * page_size / 4 "
            "FROM pragma_page_count, pragma_page_size)) AS INTEGER) "
            "FROM (SELECT min(_rowid_) AS first FROM %s)",
            name, SAMPLE_ROWS, name, SAMPLE_ROWS, name);
    return !has_statistics ||
           lite_queryf(session, note_count, rows,
                       "SELECT max(CAST(stat AS INTEGER)) FROM sqlite_stat1 WHERE tbl = %Q",
                       table->name);
}

bool lite_describe(struct session *session, const struct table *table, struct table_facts *facts)
{
    return estimate_rows(session, table, &facts->rows) && find_key(session, table, &facts->key);
}

bool lite_has_records(struct session *session, bool *exists)
{
    return has_table(session, RECORDS_TABLE, exists);
}

bool lite_check_records(struct session *session)
{
    const struct shard *shard = shard_of(session);
    return sqlite3_db_readonly(shard->db, "main") == 0 ||
           session_fail(session, FAULT_ERROR, "%s is read-only; " WRITE_MEND, shard->path);
}

bool lite_create_records(struct session *session)
{
    return lite_is_in_place(session) &&
           lite_query(session,
                      "CREATE TABLE IF NOT EXISTS " RECORDS_TABLE " (id TEXT NOT NULL PRIMARY KEY, "
                      "job TEXT NOT NULL, target TEXT NOT NULL, table_id TEXT, "
                      "state TEXT NOT NULL, updated INTEGER NOT NULL) WITHOUT ROWID",
                      NULL, NULL);
}
