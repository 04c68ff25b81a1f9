/* What the server's catalog says of databases, tables and keys. */
#include "sql/postgresql/internal.h"

#include "common/json/json.h"

struct listing {
    name_callback *each;
    void *context;
};

static void give_name(void *context, const char *const *values, size_t count)
{
    const struct listing *listing = context;
    listing->each(listing->context, values[0], values[1]);
}

bool pg_list_databases(struct session *session, name_callback *each, void *context)
{
    /* A limit of -2 marks one that was left half dropped. */
    return pg_query(session,
                    "SELECT NULL, datname FROM pg_database"
                    " WHERE datallowconn AND NOT datistemplate AND datconnlimit <> -2 ORDER BY 2",
                    give_name, &(struct listing){each, context});
}

bool pg_list_tables(struct session *session, name_callback *each, void *context)
{
    /* A statement on a parent reaches its partitions, and the tables that inherit from it. */
    return pg_query(session,
                    "SELECT nspname, relname FROM pg_class c"
                    " JOIN pg_namespace n ON n.oid = relnamespace"
                    " WHERE relkind IN ('r', 'p') AND relpersistence <> 't'"
                    " AND NOT EXISTS (SELECT FROM pg_inherits WHERE inhrelid = c.oid)"
                    " AND nspname NOT IN ('pg_catalog', 'information_schema', '" RECORDS_SCHEMA "')"
                    " ORDER BY 1, 2",
                    give_name, &(struct listing){each, context});
}

/* Appends the query's one value, if it gives any, and takes over sql. */
static bool fetch_value(struct session *session, char *sql, struct buf *out)
{
    struct strings row = {0};
    bool ok = session_fetch(session, sql, &row);
    if (row.count > 0)
        buf_add_text(out, row.items[0]);
    strings_free(&row);
    free(sql);
    return ok;
}

bool pg_identify(struct session *session, const struct table *table, struct buf *identity)
{
    /* Unlike to_regclass(), this needs no privilege on the schema. */
    char *schema = session_quote(session, table->schema),
         *name = session_quote(session, table->name);
    bool ok = fetch_value(session,
                          xformat("SELECT oid FROM pg_class WHERE relname = %s AND relnamespace ="
                                  " (SELECT oid FROM pg_namespace WHERE nspname = %s)",
                                  name, schema),
                          identity);
    free(schema);
    free(name);
    return ok;
}

static void add_key_column(void *context, const char *const *values, size_t count)
{
    struct key *key = context;
    /* A time as JSON is in ISO 8601, whatever the session's DateStyle. */
    struct key_column column = {.name = xstrdup(values[0]),
                                .as_text = *values[2] == 'D'
                                               ? xformat("to_json(%s) #>> '{}'", values[1])
                                               : xformat("%s::text", values[1]),
                                .collation = values[3] ? xstrdup(values[3]) : NULL};
    ARRAY_PUSH(key->columns, column);
}

/* Takes the primary key, or else the narrowest index that will do. Its operators must be those that
 * < and ORDER BY find by themselves. */
static bool find_key(struct session *session, const char *table, struct key *key)
{
    char *sql = xformat(
        "WITH part AS ("
        " SELECT indexrelid, indisprimary, place, attname, typcategory,"
        "  indoption[place] & 1 AS descending,"
        "  (SELECT collnamespace::regnamespace || '.' || quote_ident(collname) FROM pg_collation l"
        "   WHERE l.oid = indcollation[place] AND l.oid <> attcollation) AS other_collation,"
        "  coalesce(attnotnull AND opcdefault AND amname = 'btree'"
        "   AND pg_opclass_is_visible(o.oid), false) AS usable"
        " FROM pg_index CROSS JOIN generate_series(0, indnkeyatts - 1) AS place"
        " JOIN pg_opclass o ON o.oid = indclass[place] JOIN pg_am m ON m.oid = opcmethod"
        " LEFT JOIN pg_attribute ON attrelid = indrelid AND attnum = indkey[place]"
        " LEFT JOIN pg_type t ON t.oid = atttypid"
        " WHERE indrelid = %s::regclass AND indisunique AND indisvalid AND indpred IS NULL)"
        " SELECT attname, quote_ident(attname), typcategory, other_collation FROM part"
        " WHERE indexrelid = (SELECT indexrelid FROM part GROUP BY indexrelid, indisprimary"
        "  HAVING bool_and(usable)"
        "  ORDER BY indisprimary DESC, count(DISTINCT descending), count(*), indexrelid LIMIT 1)"
        " ORDER BY place",
        table);
    bool ok = pg_query(session, sql, add_key_column, key);
    free(sql);
    return ok;
}

/* The planner has an estimate even for a table that was never analyzed, and adds up partitions. */
static bool estimate_rows(struct session *session, const struct table *table, int64_t *rows)
{
    struct buf text = {0};
    struct error error;
    bool ok =
        fetch_value(session, xformat("EXPLAIN (FORMAT JSON) SELECT FROM %s", table->quoted), &text);
    struct json *plans = json_parse(buf_text(&text), text.length, NULL, &error);
    *rows = json_get_integer(json_get(json_first(plans), "Plan"), "Plan Rows", 0);
    json_free(plans);
    buf_free(&text);
    return ok;
}

bool pg_describe(struct session *session, const struct table *table, struct table_facts *facts)
{
    char *name = session_quote(session, table->quoted);
    bool unlogged = false;
    bool ok = find_key(session, name, &facts->key) && estimate_rows(session, table, &facts->rows) &&
              session_ask(session,
                          xformat("SELECT relpersistence = 'u' FROM pg_class"
                                  " WHERE oid = %s::regclass",
                                  name),
                          &unlogged);
    if (unlogged)
        facts->not_atomic = xstrdup("the table is unlogged, and a crash of the server empties it");
    free(name);
    return ok;
}

/* A mark is "RECORDS FILE TRANSACTION": the OID of the table of records, which changes when the
 * whole database is restored, the number of the table's file, and the transaction that made it. */
bool pg_mark_storage(struct session *session, const struct table *table, struct buf *mark)
{
    char *name = session_quote(session, table->quoted);
    bool ok =
        fetch_value(session,
                    xformat("SELECT '" RECORDS "'::regclass::oid || ' ' ||"
                            " pg_relation_filenode(%s) || ' ' || txid_current() %% 4294967296",
                            name),
                    mark);
    free(name);
    return ok;
}

/* TRUNCATE gives a table a new file, but so do VACUUM FULL and CLUSTER. Only after those two are
 * there rows as old as the mark. The agent asks this every few minutes, so only some are read. */
bool pg_was_refilled(struct session *session, const struct table *table, const char *mark,
                     bool *refilled)
{
    *refilled = false;
    if (!*mark)
        return true;
    char *name = session_quote(session, table->quoted), *quoted = session_quote(session, mark);
    bool moved;
    bool ok =
        session_ask(session,
                    xformat("SELECT split_part(%s, ' ', 1) = '" RECORDS "'::regclass::oid::text"
                            " AND split_part(%s, ' ', 2) <> pg_relation_filenode(%s)::text",
                            quoted, quoted, name),
                    &moved);
    if (ok && moved)
        ok = session_ask(
            session,
            xformat("SELECT bool_and(age(xmin) < age(split_part(%s, ' ', 3)::xid)) IS TRUE"
                    " FROM (SELECT t.xmin FROM %s t LIMIT 10000) sample",
                    quoted, table->quoted),
            refilled);
    free(quoted);
    free(name);
    return ok;
}
