#include "sql/range.h"

#include "common/base/text.h"

#include <inttypes.h>

struct writer {
    struct session *session;
    struct buf *out;
    const struct key *key;
    const char *qualifier;
};

static void add_column(const struct writer *writer, size_t index)
{
    const struct key_column *column = &writer->key->columns.items[index];
    buf_add_text(writer->out, writer->qualifier);
    writer->session->engine->add_name(writer->out, column->name);
    if (column->collation)
        buf_format(writer->out, " COLLATE %s", column->collation);
}

static void add_value(const struct writer *writer, size_t index, const struct strings *position)
{
    writer->session->engine->add_key_value(
        writer->session, writer->out, &writer->key->columns.items[index], position->items[index]);
}

static void add_term(const struct writer *writer, size_t index, const char *sign,
                     const struct strings *position)
{
    const struct engine *engine = writer->session->engine;
    const struct key_column *column = &writer->key->columns.items[index];
    if (column->is_descending && *sign != '=')
        sign = *sign == '>' ? "<" : sign[1] ? ">=" : ">";
    if (engine->add_comparison) {
        engine->add_comparison(writer->session, writer->out, writer->qualifier, column, sign,
                               position->items[index]);
        return;
    }
    add_column(writer, index);
    buf_format(writer->out, " %s ", sign);
    add_value(writer, index, position);
}

/* Compares the columns from `first` on with a position. sign is > or <=. */
static void add_comparison(const struct writer *writer, size_t first, const char *sign,
                           const struct strings *position)
{
    struct buf *out = writer->out;
    size_t count = writer->key->columns.count;
    if (first + 1 == count) {
        add_term(writer, first, sign, position);
    } else if (writer->session->engine->compares_rows) {
        for (size_t i = first; i < count; i++) {
            buf_add_text(out, i == first ? "(" : ", ");
            add_column(writer, i);
        }
        buf_format(out, ") %s ", sign);
        for (size_t i = first; i < count; i++) {
            buf_add_text(out, i == first ? "(" : ", ");
            add_value(writer, i, position);
        }
        buf_add_char(out, ')');
    } else {
        buf_add_char(out, '(');
        add_term(writer, first, *sign == '>' ? ">" : "<", position);
        buf_add_text(out, " OR (");
        add_term(writer, first, "=", position);
        buf_add_text(out, " AND ");
        add_comparison(writer, first + 1, sign, position);
        buf_add_text(out, "))");
    }
}

void range_write(struct session *session, struct buf *out, struct range range,
                 const char *qualifier)
{
    if (range.through->count == 0) {
        buf_add_text(out, "(1 = 0)");
        return;
    }
    struct writer writer = {session, out, range.key, qualifier};
    size_t first = 0;
    buf_add_char(out, '(');
    if (range.after->count > 0) {
        /* A comparison of rows may end its index scan by the first column alone. Without this,
         * each chunk of a large tenant would read the rest of that tenant's keys. */
        for (; session->engine->compares_rows && first + 1 < range.key->columns.count &&
               strcmp(range.after->items[first], range.through->items[first]) == 0;
             first++) {
            add_term(&writer, first, "=", range.after);
            buf_add_text(out, " AND ");
        }
        add_comparison(&writer, first, ">", range.after);
        buf_add_text(out, " AND ");
    }
    add_comparison(&writer, first, "<=", range.through);
    buf_add_char(out, ')');
}

static void add_order(struct session *session, struct buf *out, const struct key *key,
                      bool backwards)
{
    for (size_t i = 0; i < key->columns.count; i++) {
        buf_add_text(out, i ? ", " : "");
        add_column(&(struct writer){session, out, key, ""}, i);
        buf_add_text(out, backwards != key->columns.items[i].is_descending ? " DESC" : "");
    }
}

static void add_source(struct buf *out, const struct table *table, const struct key *key)
{
    buf_format(out, " FROM %s %s", table->quoted, key->index_hint ? key->index_hint : "");
}

/* The subquery keeps the server from turning each row that it skips into text. */
static bool find_position(struct session *session, const struct table *table, const struct key *key,
                          const char *condition, bool backwards, int64_t skipped,
                          struct strings *position)
{
    struct buf sql = {0};
    for (size_t i = 0; i < key->columns.count; i++)
        buf_format(&sql, "%s%s", i ? ", " : "SELECT ", key->columns.items[i].as_text);
    bool nests = !session->engine->shuns_subquery;
    for (size_t i = 0; nests && i < key->columns.count; i++) {
        buf_add_text(&sql, i ? ", " : " FROM (SELECT ");
        session->engine->add_name(&sql, key->columns.items[i].name);
    }
    add_source(&sql, table, key);
    buf_format(&sql, " WHERE %s ORDER BY ", condition);
    add_order(session, &sql, key, backwards);
    buf_format(&sql, " LIMIT 1 OFFSET %" PRId64 "%s", skipped, nests ? ") AS chunk_end" : "");
    bool ok = session_fetch(session, buf_text(&sql), position);
    buf_free(&sql);
    return ok;
}

bool range_find_last(struct session *session, const struct table *table, const struct key *key,
                     struct strings *last)
{
    return find_position(session, table, key, "1 = 1", true, 0, last);
}

bool range_find_end(struct session *session, const struct table *table, struct range range,
                    int64_t *rows, struct strings *end)
{
    struct buf condition = {0}, sql = {0};
    struct strings count = {0};
    range_write(session, &condition, range, "");
    bool ok = find_position(session, table, range.key, buf_text(&condition), false, *rows - 1, end);
    if (ok && end->count == 0) {
        strings_add_all(end, range.through);
        buf_add_text(&sql, "SELECT count(*)");
        add_source(&sql, table, range.key);
        buf_format(&sql, " WHERE %s", buf_text(&condition));
        ok = session_fetch(session, buf_text(&sql), &count);
        if (count.count > 0)
            text_to_integer(count.items[0], rows);
    }
    strings_free(&count);
    buf_free(&sql);
    buf_free(&condition);
    return ok;
}

bool positions_equal(const struct strings *left, const struct strings *right)
{
    if (left->count != right->count)
        return false;
    for (size_t i = 0; i < left->count; i++)
        if (strcmp(left->items[i], right->items[i]) != 0)
            return false;
    return true;
}

char *key_to_text(struct session *session, const struct key *key)
{
    struct buf text = {0};
    add_order(session, &text, key, false);
    return buf_take(&text);
}

void key_clear(struct key *key)
{
    for (size_t i = 0; i < key->columns.count; i++) {
        struct key_column *column = &key->columns.items[i];
        free(column->name);
        free(column->as_text);
        free(column->collation);
    }
    ARRAY_FREE(key->columns);
    free(key->index_hint);
    *key = (struct key){0};
}

void facts_clear(struct table_facts *facts)
{
    key_clear(&facts->key);
    free(facts->not_atomic);
    *facts = (struct table_facts){0};
}
