/* What the server says of its databases and tables, and the table of records. */
#include "sql/mark.h"
#include "sql/mysql/parts.h"
#include "sql/range.h"

#include "common/base/text.h"

#include <mysqld_error.h>

/* A mark is kept in the table's comment, between this and a bracket. */
#define MARK_START "[bistro:"

struct listing {
    name_callback *each;
    void *context;
    const char *only; /* may be NULL */
};

static void pass_database(void *context, const struct row *row)
{
    static const char *const servers_own[] = {"information_schema", "mysql", "performance_schema",
                                              "sys"};
    const struct listing *listing = context;
    const char *name = row->values[0];
    bool is_wanted = !text_starts_with(name, "#mysql50#"); /* a stray folder, as lost+found */
    for (size_t i = 0; i < COUNT_OF(servers_own); i++)
        is_wanted = is_wanted && strcmp(name, servers_own[i]) != 0;
    if (listing->only ? strcmp(name, listing->only) == 0 : is_wanted)
        listing->each(listing->context, NULL, name);
}

bool my_list_databases(struct session *session, name_callback *each, void *context)
{
    struct link *link = link_of(session);
    struct listing listing = {each, context, link->address->database};
    /* Fails if it is missing or closed to us, where the listing would only be empty. */
    struct buf use = {0};
    if (listing.only) {
        buf_add_text(&use, "USE ");
        my_add_name(&use, listing.only);
    }
    bool ok = (!listing.only || link_query(link, use.data, NULL, NULL)) &&
              link_query(link, "SELECT schema_name FROM information_schema.schemata", pass_database,
                         &listing);
    buf_free(&use);
    return ok;
}

static void pass_table(void *context, const struct row *row)
{
    const struct listing *listing = context;
    const char *name = row->values[0], *type = row->values[1];
    if ((strcmp(type, "BASE TABLE") == 0 || strcmp(type, "SYSTEM VERSIONED") == 0) &&
        strcmp(name, RECORDS_TABLE) != 0)
        listing->each(listing->context, NULL, name);
}

bool my_list_tables(struct session *session, name_callback *each, void *context)
{
    /* Unlike information_schema, this opens no table, so it waits for no lock. */
    return link_query(link_of(session), "SHOW FULL TABLES", pass_table,
                      &(struct listing){each, context, NULL});
}

/* Appends columns of information_schema.tables, or nothing if there is no such table. */
static bool look_up(struct session *session, const char *table, const char *columns,
                    struct strings *row)
{
    struct buf name = {0};
    my_add_string(session, &name, table);
    bool ok = link_fetch(link_of(session), row,
                         "SELECT %s FROM information_schema.tables t "
                         "WHERE table_schema = DATABASE() AND table_name = %s",
                         columns, name.data);
    buf_free(&name);
    return ok;
}

/* In a transaction, this also keeps the table from being dropped or altered until the end. */
static bool open_table(struct session *session, const char *quoted, bool *exists)
{
    struct link *link = link_of(session);
    *exists = link_fetch(link, NULL, "SELECT 1 FROM %s LIMIT 0", quoted);
    return *exists || link_error_code(link) == ER_NO_SUCH_TABLE;
}

static const char *find_mark(const char *comment)
{
    for (const char *at = comment; (at = strstr(at, MARK_START));) {
        at += strlen(MARK_START);
        if (mark_length(at) && at[mark_length(at)] == ']')
            return at;
    }
    return NULL;
}

/* row gets the comment, unless there is no such table. */
static bool read_comment(struct session *session, const struct table *table, struct strings *row)
{
    bool exists;
    if (!open_table(session, table->quoted, &exists))
        return false;
    if (!exists)
        return true;
    if (!look_up(session, table->name, "table_comment, engine", row))
        return false;
    /* MariaDB puts its error in place of the comment of a table that it cannot open. */
    return (row->count && *row->items[1]) ||
           session_fail(session, FAULT_BUSY, "the server cannot describe the table %s just now",
                        table->quoted);
}

bool my_identify(struct session *session, const struct table *table, struct buf *identity)
{
    struct strings row = {0};
    bool ok = read_comment(session, table, &row);
    if (ok && row.count) {
        const char *mark = find_mark(row.items[0]);
        if (mark)
            buf_add(identity, mark, mark_length(mark));
        else
            buf_add_text(identity, NO_MARK);
    }
    strings_free(&row);
    return ok;
}

static bool fail_to_mark(struct session *session)
{
    return session->fault == FAULT_ERROR &&
           session_fail(
               session, FAULT_ERROR,
               "cannot add a mark to the table's comment: %s; or put marks=off in the URL, "
               "and rerun the job yourself if the table is ever made again",
               session->error.text);
}

bool my_check_marking(struct session *session, const struct table *table)
{
    struct link *link = link_of(session);
    /* No column's name ends in a space, so this fails, but only after the check of privileges. */
    return link->address->without_marks ||
           link_fetch(link, NULL, "ALTER TABLE %s ALTER `only a trial ` DROP DEFAULT",
                      table->quoted) ||
           link_error_code(link) != ER_TABLEACCESS_DENIED_ERROR || fail_to_mark(session);
}

static bool write_next_mark(struct session *session, const struct table *table, const char *old)
{
    struct link *link = link_of(session);
    const char *mark = find_mark(old);
    struct buf comment = {0};
    if (mark) {
        buf_add(&comment, old, (size_t)(mark - old));
        mark_add_next(&comment, mark);
        buf_add_text(&comment, mark + mark_length(mark));
    } else {
        buf_format(&comment, "%s%s" MARK_START, old, *old ? " " : "");
        mark_add_next(&comment, "");
        buf_add_char(&comment, ']');
    }
    /* A comment cannot be given in hexadecimal. */
    char *escaped = xcalloc(2 * comment.length + 1, 1);
    mysql_real_escape_string(link->mysql, escaped, comment.data, comment.length);
    /* The algorithm makes it an error if the server would have to copy the table. */
    bool ok = link_fetch(link, NULL, "ALTER TABLE %s COMMENT = '%s', ALGORITHM = %s", table->quoted,
                         escaped, link->is_mariadb ? "NOCOPY" : "INPLACE");
    ok = ok || fail_to_mark(session);
    free(escaped);
    buf_free(&comment);
    return ok;
}

bool my_mark(struct session *session, const struct table *table)
{
    struct link *link = link_of(session);
    if (link->address->without_marks)
        return true;
    /* Two tasks that both found no mark would each write their own. */
    static const char lock[] = "'bistro-mark'";
    struct strings held = {0}, row = {0};
    bool ok = link_fetch(link, &held, "SELECT GET_LOCK(%s, @@lock_wait_timeout + 1)", lock);
    if (ok && (!held.count || strcmp(held.items[0], "1") != 0))
        ok = session_fail(session, FAULT_BUSY, "another task is marking a table");
    ok = ok && read_comment(session, table, &row) &&
         (!row.count || write_next_mark(session, table, row.items[0]));
    if (link->mysql && !link_fetch(link, NULL, "DO RELEASE_LOCK(%s)", lock))
        ok = false;
    strings_free(&held);
    strings_free(&row);
    return ok;
}

/* Follows SHOW INDEX, which lists the primary key first, and each index's columns in order. */
struct search {
    struct key usable;    /* every column that could be in a key */
    ARRAY(size_t) picked; /* those of the index in hand */
    char *index;
    bool is_usable, is_settled;
};

static void note_column(void *context, const struct row *row)
{
    struct search *search = context;
    struct key_column column = {0};
    if (strcmp(row_value(row, "Null"), "NO") == 0 && my_make_key_column(&column, row))
        ARRAY_PUSH(search->usable.columns, column);
}

static void note_index_part(void *context, const struct row *row)
{
    struct search *search = context;
    if (strcmp(row_value(row, "Seq_in_index"), "1") == 0) {
        search->is_settled = search->is_usable;
        if (!search->is_settled) {
            replace_string(&search->index, row_value(row, "Key_name"));
            search->picked.count = 0;
            search->is_usable = true;
        }
    }
    if (search->is_settled)
        return;
    size_t at = 0;
    while (at < search->usable.columns.count &&
           strcmp(search->usable.columns.items[at].name, row_value(row, "Column_name")) != 0)
        at++;
    /* A hash, or an index on the start of a value, does not keep the rows in order. */
    const char *order = row_value(row, "Collation");
    if (at == search->usable.columns.count || strcmp(row_value(row, "Non_unique"), "0") != 0 ||
        *row_value(row, "Sub_part") || !*order ||
        strcmp(row_value(row, "Index_type"), "HASH") == 0 ||
        strcmp(row_value(row, "Ignored"), "YES") == 0 ||
        strcmp(row_value(row, "Visible"), "NO") == 0) {
        search->is_usable = false;
        return;
    }
    search->usable.columns.items[at].is_descending = *order == 'D';
    ARRAY_PUSH(search->picked, at);
}

static bool find_key(struct session *session, const struct table *table, struct key *key)
{
    struct search search = {0};
    char *columns = xformat("SHOW FULL COLUMNS FROM %s", table->quoted);
    char *indexes = xformat("SHOW INDEX FROM %s", table->quoted);
    bool ok = link_query(link_of(session), columns, note_column, &search) &&
              link_query(link_of(session), indexes, note_index_part, &search);
    if (ok && search.is_usable) {
        for (size_t i = 0; i < search.picked.count; i++) {
            struct key_column *column = &search.usable.columns.items[search.picked.items[i]];
            ARRAY_PUSH(key->columns, *column);
            *column = (struct key_column){0};
        }
        struct buf hint = {0};
        buf_add_text(&hint, "FORCE INDEX (");
        my_add_name(&hint, search.index);
        buf_add_char(&hint, ')');
        key->index_hint = buf_take(&hint);
    }
    key_clear(&search.usable);
    ARRAY_FREE(search.picked);
    free(search.index);
    free(columns);
    free(indexes);
    return ok;
}

bool my_describe(struct session *session, const struct table *table, struct table_facts *facts)
{
    struct strings row = {0};
    bool ok = find_key(session, table, &facts->key) &&
              look_up(session, table->name,
                      "table_rows, engine, (SELECT transactions FROM information_schema.engines e "
                      "WHERE e.engine = t.engine)",
                      &row);
    if (ok && row.count) {
        facts->rows = strtoll(row.items[0], NULL, 10);
        const char *engine = row.items[1];
        if (strcmp(row.items[2], "YES") != 0)
            facts->not_atomic = xformat("its engine, %s, cannot roll back", engine);
    }
    strings_free(&row);
    return ok;
}

bool my_has_records(struct session *session, bool *exists)
{
    if (open_table(session, RECORDS_TABLE, exists))
        return true;
    if (link_error_code(link_of(session)) == ER_TABLEACCESS_DENIED_ERROR)
        session_fail(session, FAULT_ERROR,
                     "%s; Bistro needs CREATE, SELECT, INSERT, UPDATE and DELETE on that table",
                     session->error.text);
    return false;
}

/* The server checks the privileges of a statement that it only prepares. */
static bool may_run(struct session *session, const char *sql)
{
    struct buf text = {0};
    my_add_string(session, &text, sql);
    bool ok = link_fetch(link_of(session), NULL, "PREPARE bistro_trial FROM %s", text.data);
    buf_free(&text);
    return ok;
}

bool my_check_records(struct session *session)
{
    bool exists;
    return my_has_records(session, &exists) &&
           may_run(session, exists ? "INSERT INTO " RECORDS_TABLE " (id) VALUES ('') "
                                     "ON DUPLICATE KEY UPDATE state = ''"
                                   : "CREATE TABLE " RECORDS_TABLE " (id INT)");
}

bool my_create_records(struct session *session)
{
    return link_query(link_of(session),
                      "CREATE TABLE IF NOT EXISTS " RECORDS_TABLE " ("
                      "id CHAR(32) CHARACTER SET ascii COLLATE ascii_bin NOT NULL PRIMARY KEY, "
                      "job TEXT NOT NULL, target TEXT NOT NULL, table_id TEXT, "
                      "state MEDIUMTEXT NOT NULL, updated BIGINT NOT NULL) "
                      "ENGINE = InnoDB CHARACTER SET utf8mb4 COLLATE utf8mb4_bin "
                      "COMMENT = 'How far the tasks of bistro-sql have got'",
                      NULL, NULL);
}
