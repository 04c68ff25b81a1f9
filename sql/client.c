/* Starts another program with the variables that lead its client library to the task's database. */
#include "sql/escort.h"
#include "sql/modes.h"

#include <errno.h>
#include <unistd.h>

/* Returns NULL if it fails. */
static struct session *export_variables(const struct request *request, struct error *error)
{
    if (!request->node) {
        error_set(error, "the request needs a \"node\"");
        return NULL;
    }
    const struct table *table = &request->target.table;
    struct session *session = session_new(&request->server, request->target.database);
    session->job = request->job;
    session->kept_variables = &request->keep;
    session_export(session, "BISTRO_DATABASE", request->target.database);
    session_export(session, "BISTRO_SCHEMA", table->schema);
    session_export(session, "BISTRO_TABLE", table->name);
    session_export(session, "BISTRO_QUOTED_TABLE", table->quoted);
    if (session->engine->export_variables(session))
        return session;
    *error = session->error;
    session_free(session);
    return NULL;
}

bool mode_exec(const struct request *request, char **argv, struct error *error)
{
    struct session *session = export_variables(request, error);
    if (!session)
        return false;
    session_free(session);
    execvp(argv[0], argv);
    return FAIL(error, "cannot run \"%s\": %s", argv[0], strerror(errno));
}

bool mode_escort(const struct request *request, char **argv, struct error *error)
{
    struct session *session = export_variables(request, error);
    if (session) {
        escort_run(session, request, argv, error);
        session_free(session);
    }
    return false;
}
