/* Writes a rerun into the records ahead of the tasks, so that it outlasts the host that was given
 * it. */
#include "sql/modes.h"
#include "sql/record.h"

static bool restart_record(struct session *session, const struct request *request)
{
    struct record record = {0};
    bool ok = session->engine->begin(session, true) && record_lock(session, request, &record);
    if (ok && record.restart < request->restart) {
        struct record fresh = {.period = request->period ? request->period : record.period,
                               .restart = request->restart};
        ok = record_save(session, request, &fresh);
    }
    record_forget(&record);
    return ok && session->engine->query(session, "COMMIT", NULL, NULL);
}

static bool restart_task(struct session *session, const struct json *task)
{
    struct request request = {.job = json_get_string(task, "job", NULL),
                              .node = json_get_string(task, "node", NULL),
                              .period = json_get_integer(task, "period", 0),
                              .restart = json_get_integer(task, "restart", 0)};
    struct error error;
    bool ok = ((request.job && request.node && request.restart > 0) ||
               FAIL(&error, "each task needs a \"job\", a \"node\" and a \"restart\"")) &&
              target_parse(&request.target, session->engine, request.node, &error) &&
              (strcmp(request.target.database, session->database) == 0 ||
               FAIL(&error, "%s is in another database", request.node));
    ok = ok ? restart_record(session, &request)
            : session_fail(session, FAULT_HOPELESS, "%s", error.text);
    target_free(&request.target);
    return ok;
}

static bool open_records(struct session *session)
{
    const struct engine *engine = session->engine;
    bool standby = false, exists = false;
    /* A replica need not refuse a write. */
    return session_connect(session) && engine->is_standby(session, &standby) &&
           (!standby ||
            session_fail(session, FAULT_ERROR, "the server is a standby or read-only")) &&
           engine->has_records(session, &exists) && (exists || engine->create_records(session));
}

bool mode_restart(const struct request *request, struct error *error)
{
    if (!request->node || request->target.table.name || !json_is(request->data, JSON_ARRAY))
        return FAIL(error,
                    "the request needs a \"node\" that is a database, and a list in \"data\"");
    struct session *session = session_new(&request->server, request->target.database);
    bool ok = open_records(session);
    JSON_EACH (task, request->data)
        ok = ok && restart_task(session, task);
    *error = session->error;
    session_free(session);
    return ok;
}
