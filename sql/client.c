/* Starts another program with the variables that lead its client library to the task's database. */
#include "sql/modes.h"

#include <errno.h>
#include <unistd.h>

bool exec_with_badge(const struct request *request, const char *badge, char **argv,
                     struct error *error)
{
    if (!request->node)
        return FAIL(error, "the request needs a \"node\"");
    const struct table *table = &request->target.table;
    struct session *session = session_new(&request->server, request->target.database);
    session->job = request->job;
    session->badge = badge;
    session->kept_variables = &request->keep;
    session_export(session, "BISTRO_DATABASE", request->target.database);
    session_export(session, "BISTRO_SCHEMA", table->schema);
    session_export(session, "BISTRO_TABLE", table->name);
    session_export(session, "BISTRO_QUOTED_TABLE", table->quoted);
    bool ok = session->engine->export_variables(session);
    *error = session->error;
    session_free(session);
    if (ok)
        execvp(argv[0], argv);
    return ok && FAIL(error, "cannot run \"%s\": %s", argv[0], strerror(errno));
}

bool mode_exec(const struct request *request, char **argv, struct error *error)
{
    return exec_with_badge(request, NULL, argv, error);
}
