#include "sql/record.h"

#include "common/base/hash.h"

#include <inttypes.h>
#include <stdio.h>

/* A table that is missing for a while may be coming back, as when it is renamed twice. */
#define KEPT_SECONDS (INT64_C(30) * 86400)
#define LOOKS_PER_PRUNING 20

void record_forget(struct record *record)
{
    free(record->table_id);
    free(record->storage);
    free(record->statement);
    free(record->key);
    strings_free(&record->after);
    strings_free(&record->last);
    *record = (struct record){0};
}

bool record_has_work(const struct record *record)
{
    return record->step > 0 || record->after.count > 0;
}

void record_to_json(const struct record *record, struct json *object)
{
    json_add_integer(object, "period", record->period);
    json_add_integer(object, "restart", record->restart);
    json_add_string(object, "table_id", record->table_id);
    json_add_string(object, "storage", record->storage);
    json_add_string(object, "statement", record->statement);
    json_add_bool(object, "done", record->done);
    json_add_integer(object, "step", record->step);
    json_add_string(object, "key", record->key);
    json_add_strings(object, "after", &record->after);
    json_add_strings(object, "last", &record->last);
    json_add_integer(object, "rows", record->rows);
    json_add_integer(object, "total", record->total);
    json_add_integer(object, "changed", record->changed);
}

static void read_position(struct strings *position, const struct json *array)
{
    JSON_EACH (value, array)
        strings_add(position, value->text ? value->text : "");
}

static int64_t read_count(const struct json *object, const char *key)
{
    int64_t count = json_get_integer(object, key, 0);
    return count > 0 && count < INT64_MAX / 2 ? count : 0;
}

void record_from_json(struct record *record, const struct json *object)
{
    record_forget(record);
    record->period = read_count(object, "period");
    record->restart = json_get_integer(object, "restart", 0);
    replace_string(&record->table_id, json_get_string(object, "table_id", NULL));
    replace_string(&record->storage, json_get_string(object, "storage", NULL));
    replace_string(&record->statement, json_get_string(object, "statement", NULL));
    record->done = json_get_bool(object, "done", false);
    record->step = read_count(object, "step");
    replace_string(&record->key, json_get_string(object, "key", NULL));
    read_position(&record->after, json_get(object, "after"));
    read_position(&record->last, json_get(object, "last"));
    record->rows = read_count(object, "rows");
    record->total = read_count(object, "total");
    record->changed = read_count(object, "changed");
}

void record_copy(struct record *to, const struct record *from)
{
    struct json *object = json_new_object();
    record_to_json(from, object);
    record_from_json(to, object);
    json_free(object);
}

struct row_id {
    char text[33];
};

/* The database's name is no part of it, so that a renamed or cloned database keeps its records. */
static struct row_id id_of(const struct request *request)
{
    struct row_id id;
    const char *job = request->job, *within = request->target.within;
    snprintf(id.text, sizeof id.text, "%016" PRIx64 "%016" PRIx64, hash_text(1, job),
             hash_text(2, within));
    return id;
}

static bool parse_row(struct session *session, const char *state, const char *table_id,
                      struct record *record)
{
    struct error error;
    struct json *object = json_parse(state, strlen(state), NULL, &error);
    bool ok = json_is(object, JSON_OBJECT);
    record_from_json(record, object);
    replace_string(&record->table_id, *table_id ? table_id : NULL);
    json_free(object);
    return ok || session_fail(session, FAULT_HOPELESS,
                              "a state in %s is damaged; delete its row to start that task afresh",
                              session->engine->records_table);
}

static bool select_row(struct session *session, const struct request *request, const char *clause,
                       struct record *record, bool *found)
{
    const struct engine *engine = session->engine;
    struct strings row = {0};
    char *sql = xformat("SELECT state, %s FROM %s WHERE id = '%s' %s", engine->read_table_id,
                        engine->records_table, id_of(request).text, clause);
    record_forget(record);
    bool ok = session_fetch(session, sql, &row) &&
              (row.count == 0 || parse_row(session, row.items[0], row.items[1], record));
    *found = row.count > 0;
    strings_free(&row);
    free(sql);
    return ok;
}

bool record_peek(struct session *session, const struct request *request, struct record *record)
{
    bool found;
    return select_row(session, request, "", record, &found);
}

bool record_lock(struct session *session, const struct request *request, struct record *record)
{
    const struct engine *engine = session->engine;
    bool found;
    if (!select_row(session, request, engine->lock_clause, record, &found))
        return false;
    if (found)
        return true;
    char *job = session_quote(session, request->job);
    char *target = session_quote(session, request->target.within);
    bool ok = session_do(session, xformat("INSERT INTO %s (id, job, target, state, updated) "
                                          "VALUES ('%s', %s, %s, '{}', 0) %s",
                                          engine->records_table, id_of(request).text, job, target,
                                          engine->keep_duplicate)) &&
              select_row(session, request, engine->lock_clause, record, &found);
    free(job);
    free(target);
    return ok && (found || session_fail(session, FAULT_BUSY, "the task's row in %s has vanished",
                                        engine->records_table));
}

bool record_save(struct session *session, const struct request *request,
                 const struct record *record)
{
    struct json *object = json_new_object();
    record_to_json(record, object);
    json_free(json_get(object, "table_id"));
    char *text = json_to_text(object);
    char *state = session_quote(session, text);
    char *table_id = record->table_id ? session_quote(session, record->table_id) : xstrdup("NULL");
    bool ok =
        session_do(session, xformat("UPDATE %s SET state = %s, table_id = %s, updated = %" PRId64
                                    " WHERE id = '%s'",
                                    session->engine->records_table, state, table_id,
                                    clock_wall_ms() / 1000, id_of(request).text));
    free(table_id);
    free(state);
    free(text);
    json_free(object);
    return ok;
}

static void keep_values(void *context, const char *const *values, size_t count)
{
    for (size_t i = 0; i < count; i++)
        strings_add(context, values[i] ? values[i] : "");
}

static char *node_of(struct session *session, const char *within)
{
    struct buf node = {0};
    name_add_escaped(&node, session->database);
    buf_format(&node, "%s%s", *within ? "." : "", within);
    return buf_take(&node);
}

/* Appends nothing for a node that is no table. */
static bool identify_node(struct session *session, const char *node, struct buf *identity)
{
    struct target target = {0};
    struct error error;
    bool ok = !target_parse(&target, session->engine, node, &error) || !target.table.name ||
              session->engine->identify(session, &target.table, identity);
    target_free(&target);
    return ok;
}

/* Only a finished backfill needs this look: a task that runs makes its own, and a period's work
 * need not outlast the period. If the table cannot be read, its task will say why. */
static bool look_for_refill(struct session *session, const char *node, const struct record *record,
                            bool *refilled)
{
    if (!session->engine->was_refilled || !record->storage || !record->done || record->period)
        return true;
    struct target target = {0};
    struct error error;
    bool ok = !target_parse(&target, session->engine, node, &error) || !target.table.name ||
              session->engine->was_refilled(session, &target.table, record->storage, refilled);
    target_free(&target);
    *refilled = *refilled || !ok;
    return ok || session->fault == FAULT_ERROR;
}

bool records_list(struct session *session, const struct request *request, record_callback *each,
                  void *context)
{
    const struct engine *engine = session->engine;
    struct buf sql = {0};
    buf_format(&sql, "SELECT job, target, state, %s FROM %s", engine->read_table_id,
               engine->records_table);
    if (request->job) {
        buf_add_text(&sql, " WHERE job = ");
        engine->add_string(session, &sql, request->job);
    }
    struct strings values = {0};
    bool ok = engine->query(session, buf_text(&sql), keep_values, &values);
    for (size_t i = 0; ok && i + 4 <= values.count; i += 4) {
        char **row = values.items + i;
        char *node = node_of(session, row[1]);
        struct record record = {0};
        struct buf identity = {0};
        bool whole = parse_row(session, row[2], row[3], &record);
        ok = identify_node(session, node, &identity);
        bool valid = ok && whole && engine_compare(engine, row[3], identity.data) == TABLE_SAME;
        bool refilled = false;
        ok = ok && (!valid || look_for_refill(session, node, &record, &refilled));
        if (ok)
            each(context, row[0], node, &record,
                 !valid     ? STANDING_INVALID
                 : refilled ? STANDING_REFILLED
                            : STANDING_GOOD);
        buf_free(&identity);
        record_forget(&record);
        free(node);
    }
    strings_free(&values);
    buf_free(&sql);
    return ok;
}

/* An old record whose table is still there is marked as seen, so that others get their turn. */
static bool prune_one(struct session *session, const char *id, const char *within, int64_t now)
{
    const char *table = session->engine->records_table;
    struct buf identity = {0};
    char *node = node_of(session, within), *quoted = session_quote(session, id);
    bool ok = identify_node(session, node, &identity);
    if (ok && identity.length == 0)
        ok = session_do(session, xformat("DELETE FROM %s WHERE id = %s AND updated < %" PRId64,
                                         table, quoted, now - KEPT_SECONDS));
    else if (ok)
        ok = session_do(session, xformat("UPDATE %s SET updated = %" PRId64 " WHERE id = %s", table,
                                         now, quoted));
    free(quoted);
    free(node);
    buf_free(&identity);
    return ok;
}

bool records_prune(struct session *session)
{
    const struct engine *engine = session->engine;
    int64_t now = clock_wall_ms() / 1000;
    struct strings values = {0};
    char *sql =
        xformat("SELECT id, target FROM %s WHERE target <> '' AND updated < %" PRId64 " LIMIT %d",
                engine->records_table, now - KEPT_SECONDS, LOOKS_PER_PRUNING);
    bool ok = engine->begin(session, true) && engine->query(session, sql, keep_values, &values);
    for (size_t i = 0; ok && i + 2 <= values.count; i += 2)
        ok = prune_one(session, values.items[i], values.items[i + 1], now);
    ok = ok && engine->query(session, "COMMIT", NULL, NULL);
    strings_free(&values);
    free(sql);
    return ok;
}
