/* The modes that list databases, tables and records. */
#include "sql/modes.h"
#include "sql/record.h"

#include <stdio.h>

static void print_database(void *context, const char *schema, const char *name)
{
    const struct strings *globs = &((const struct session *)context)->server->databases;
    struct buf node = {0};
    name_add_escaped(&node, name);
    if (globs->count == 0 || globs_match(globs, name))
        puts(buf_text(&node));
    buf_free(&node);
}

static void print_table(void *context, const char *schema, const char *name)
{
    const char *parts[] = {((const struct session *)context)->database, schema, name};
    struct buf node = {0};
    for (size_t i = 0; i < COUNT_OF(parts); i++) {
        if (parts[i]) {
            buf_add_text(&node, i ? "." : "");
            name_add_escaped(&node, parts[i]);
        }
    }
    puts(buf_text(&node));
    buf_free(&node);
}

static void print_record(void *context, const char *job, const char *node,
                         const struct record *record, enum standing standing)
{
    struct json *line = json_new_object();
    json_add_string(line, "job", job);
    json_add_string(line, "node", node);
    json_add_integer(line, "epoch", record->period);
    json_add_integer(line, "restart", record->restart);
    json_add_bool(line, "done", record->done);
    json_add_integer(line, "rows", record->rows);
    json_add_bool(line, "valid", standing != STANDING_INVALID);
    if (standing == STANDING_REFILLED)
        json_add_bool(line, "refilled", true);
    print_line(line);
}

static bool finish(struct session *session, bool ok, struct error *error)
{
    *error = session->error;
    session_free(session);
    return ok;
}

static bool names_a_database(const struct request *request, struct error *error)
{
    return (request->node && !request->target.table.name) ||
           FAIL(error, "the request needs a \"node\" that is a database");
}

bool mode_databases(const struct request *request, struct error *error)
{
    struct session *session = session_new(&request->server, NULL);
    bool ok = session_connect(session) &&
              session->engine->list_databases(session, print_database, session);
    return finish(session, ok, error);
}

bool mode_tables(const struct request *request, struct error *error)
{
    if (!names_a_database(request, error))
        return false;
    struct session *session = session_new(&request->server, request->target.database);
    bool ok =
        session_connect(session) && session->engine->list_tables(session, print_table, session);
    return finish(session, ok, error);
}

bool mode_records(const struct request *request, struct error *error)
{
    if (!names_a_database(request, error))
        return false;
    struct session *session = session_new(&request->server, request->target.database);
    bool exists = false;
    bool ok = session_connect(session) && session->engine->has_records(session, &exists) &&
              (!exists || records_list(session, request, print_record, NULL));
    return finish(session, ok, error);
}
