/* Turns the URL into libpq's environment variables, for programs such as pg_dump. */
#include "sql/postgresql/internal.h"

/* A service file's dbname outranks PGDATABASE, and would send every task to one database. */
static bool check_database(struct session *session)
{
    PQconninfoOption *options = PQconndefaults();
    const char *wanted = getenv("PGDATABASE");
    bool ok = true;
    for (const PQconninfoOption *option = options; wanted && option && option->keyword; option++)
        if (!strcmp(option->keyword, "dbname") && option->val && strcmp(option->val, wanted) != 0)
            ok = session_fail(session, FAULT_HOPELESS,
                              "the service names the database \"%s\", which a client would use in "
                              "place of the task's; remove its dbname",
                              option->val);
    PQconninfoFree(options);
    return ok;
}

/* The server keeps 63 bytes of the name, and spells out each that is not ASCII in four. */
static void pin_badge(const char *badge)
{
    const char *name = getenv("PGAPPNAME");
    char *whole = xformat("%.*s%s", 63 - (int)strlen(badge), name ? name : "", badge);
    for (char *at = whole; *at; at++)
        if (*at < ' ' || *at > '~')
            *at = '?';
    setenv("PGAPPNAME", whole, true);
    free(whole);
}

bool pg_export_variables(struct session *session)
{
    PQconninfoOption *options = PQconninfoParse(session->server->url, NULL);
    if (!options)
        return session_fail(session, FAULT_ERROR, "libpq cannot read the database's URL");
    /* The password is not that of another role. */
    bool has_own_role = strings_contain(session->kept_variables, "PGUSER");
    for (const PQconninfoOption *option = options; option->keyword; option++)
        if (option->envvar && !(has_own_role && !strcmp(option->keyword, "password")))
            session_export(session, option->envvar, option->val);
    PQconninfoFree(options);
    session_export(session, "PGPASSWORD", has_own_role ? NULL : session->server->password);
    session_export(session, "PGDATABASE", session->database);
    char *application = xformat("bistro %s", session->job ? session->job : "task");
    session_export(session, "PGAPPNAME", application);
    free(application);
    if (session->badge)
        pin_badge(session->badge);
    return check_database(session);
}
