#include "common/notice/memo.h"

#include "common/base/log.h"

enum { GAP_MS = 250 };

static const char *const topic_names[MEMO_TOPICS] = {"pending", "awaited", "host", "hosts_kept"};

struct memo {
    struct writer *writer; /* NULL once closed */
    struct timer *timer;
    struct json *rows; /* by topic and key, until their owners have them */
    struct memo_owner owners[MEMO_TOPICS];
    struct map touched[MEMO_TOPICS];
    size_t unsaved; /* savings that the writer has */
};

struct memo_row {
    const char *topic;
    char *key, *json; /* no JSON removes the row */
};

struct saving {
    struct operation operation;
    struct memo *memo;
    ARRAY(struct memo_row) rows;
};

struct json *memo_read(struct sql *sql)
{
    struct json *topics = json_new_object();
    for (sqlite3_stmt *rows = sql_query(sql, "SELECT topic, key, json FROM memos", "");
         sql_step(sql, rows);) {
        struct error unused;
        const char *text = sql_text(rows, 2);
        struct json *value = text ? json_parse(text, strlen(text), NULL, &unused) : NULL;
        if (value && sql_text(rows, 0) && sql_text(rows, 1))
            json_add_copy(json_object_at(topics, sql_text(rows, 0)), sql_text(rows, 1), value);
        else
            log_warning("%s: a row of the table memos is corrupt, so a notice may be lost or "
                        "repeated",
                        sql->path);
        json_free(value);
    }
    return topics;
}

static void write_rows(struct operation *operation, struct sql *sql)
{
    const struct saving *saving = (const struct saving *)operation;
    for (size_t i = 0; i < saving->rows.count; i++) {
        const struct memo_row *row = &saving->rows.items[i];
        if (row->json)
            SQL_RUN(sql, "REPLACE INTO memos VALUES (?, ?, ?)", "sss", row->topic, row->key,
                    row->json);
        else
            SQL_RUN(sql, "DELETE FROM memos WHERE topic = ? AND key = ?", "ss", row->topic,
                    row->key);
    }
}

static void on_saved(struct operation *operation, const char *failure)
{
    struct saving *saving = (struct saving *)operation;
    saving->memo->unsaved--;
    for (size_t i = 0; i < saving->rows.count; i++) {
        free(saving->rows.items[i].key);
        free(saving->rows.items[i].json);
    }
    ARRAY_FREE(saving->rows);
    free(saving);
}

void memo_flush(struct memo *memo)
{
    struct saving draft = {{.change = write_rows, .done = on_saved}, memo, {0}};
    for (int topic = 0; memo->writer && topic < MEMO_TOPICS; topic++) {
        struct map *touched = &memo->touched[topic];
        for (uint32_t i = 0; i < touched->count; i++) {
            const char *key = map_key(touched, i);
            struct json *value = memo->owners[topic].describe(memo->owners[topic].context, key);
            ARRAY_PUSH(draft.rows, (struct memo_row){topic_names[topic], xstrdup(key),
                                                     value ? json_to_text(value) : NULL});
            json_free(value);
        }
        map_free(touched, NULL);
    }
    if (!draft.rows.count)
        return;
    struct saving *saving = xcalloc(1, sizeof *saving);
    *saving = draft;
    memo->unsaved++;
    writer_submit(memo->writer, &saving->operation);
}

/* One saving at a time, so that a stalled disk costs no more memory than the keys do. */
static void on_due(void *context)
{
    struct memo *memo = context;
    if (memo->unsaved)
        timer_after(memo->timer, GAP_MS);
    else
        memo_flush(memo);
}

struct memo *memo_new(struct event_base *base, struct writer *writer, struct json *rows)
{
    struct memo *memo = xcalloc(1, sizeof *memo);
    *memo = (struct memo){.writer = writer, .timer = timer_new(base, on_due, memo), .rows = rows};
    return memo;
}

void memo_attach(struct memo *memo, enum memo_topic topic, struct memo_owner owner)
{
    struct json *rows = json_get(memo->rows, topic_names[topic]);
    memo->owners[topic] = owner;
    JSON_EACH (row, rows)
        owner.restore(owner.context, row->key, row);
    json_free(rows);
}

void memo_touch(struct memo *memo, enum memo_topic topic, const char *key)
{
    if (!memo->writer)
        return;
    map_add(&memo->touched[topic], key);
    timer_within(memo->timer, GAP_MS);
}

void memo_close(struct memo *memo)
{
    memo_flush(memo);
    memo->writer = NULL;
}

void memo_free(struct memo *memo)
{
    if (!memo)
        return;
    timer_free(memo->timer);
    json_free(memo->rows);
    free(memo);
}
