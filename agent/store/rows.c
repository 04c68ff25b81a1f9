#include "agent/store/rows.h"

union argument {
    int64_t integer;
    char *text;
};

struct change {
    struct operation operation;
    const char *statement, *types;
    union argument arguments[];
};

static void run_change(struct operation *operation, struct sql *sql)
{
    const struct change *change = (const struct change *)operation;
    sqlite3_stmt *statement = sql_query(sql, change->statement, "");
    for (int i = 0; statement && change->types[i]; i++) {
        if (change->types[i] == 'i')
            sqlite3_bind_int64(statement, i + 1, change->arguments[i].integer);
        else
            sqlite3_bind_text(statement, i + 1, change->arguments[i].text, -1, SQLITE_STATIC);
    }
    sql_finish(sql, statement);
}

static void free_change(struct operation *operation, const char *failure)
{
    struct change *change = (struct change *)operation;
    for (size_t i = 0; change->types[i]; i++)
        if (change->types[i] == 's')
            free(change->arguments[i].text);
    free(change);
}

void rows_change(struct statuses *statuses, const char *statement, const char *types, ...)
{
    struct change *change = xcalloc(1, sizeof *change + strlen(types) * sizeof(union argument));
    change->operation = (struct operation){.change = run_change, .done = free_change};
    change->statement = statement;
    change->types = types;
    va_list arguments;
    va_start(arguments, types);
    for (size_t i = 0; types[i]; i++) {
        if (types[i] == 'i')
            change->arguments[i].integer = va_arg(arguments, int64_t);
        else
            replace_string(&change->arguments[i].text, va_arg(arguments, const char *));
    }
    va_end(arguments);
    writer_submit(statuses->writer, &change->operation);
}

void rows_copy(struct sql *from, const char *query, struct sql *to, const char *statement)
{
    for (sqlite3_stmt *rows = sql_query(from, query, ""); sql_step(from, rows);) {
        sqlite3_stmt *insert = sql_query(to, statement, "");
        for (int i = 0; insert && i < sqlite3_column_count(rows); i++)
            sqlite3_bind_value(insert, i + 1, sqlite3_column_value(rows, i));
        sql_finish(to, insert);
    }
    struct error unused;
    sql_check(from, &unused);
}

int64_t fact_read(struct sql *sql, const char *name)
{
    return sql_integer(sql, sql_query(sql, "SELECT value FROM facts WHERE name = ?", "s", name));
}

void facts_read(struct sql *sql, const char *prefix, struct map *facts)
{
    for (sqlite3_stmt *rows =
             sql_query(sql, "SELECT name, value FROM facts WHERE instr(name, ?) = 1", "s", prefix);
         sql_step(sql, rows);)
        *(int64_t *)map_slot(facts, sql_text(rows, 0), sizeof(int64_t)) =
            sqlite3_column_int64(rows, 1);
}

void fact_save(struct statuses *statuses, const char *name, int64_t value)
{
    rows_change(statuses, "REPLACE INTO facts VALUES (?, ?)", "si", name, value);
}
