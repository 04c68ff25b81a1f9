#include "sql/idling.h"

#include "common/os/file.h"
#include "sql/modes.h"

/* So that a long task profits when someone starts the guard. */
#define RETRY_MS 5000

struct idling idling_start(const struct request *request)
{
    return (struct idling){.request = request, .guard_fd = -1};
}

void idling_end(struct idling *idling)
{
    idling_raise(idling);
    fd_close(&idling->guard_fd);
    replace_string(&idling->cause, NULL);
}

static void announce(struct idling *idling, const char *cause)
{
    /* One that is run by hand has no agent to tell. */
    if (idling->request->task && (!idling->cause || strcmp(idling->cause, cause) != 0))
        print_line(priority_warning(*cause ? cause : NULL));
    replace_string(&idling->cause, cause);
}

bool idling_prepare(struct idling *idling, struct session *session)
{
    const struct request *request = idling->request;
    if (idling->connection != session->connections)
        fd_close(&idling->guard_fd);
    else if (idling->guard_fd >= 0 || clock_now_ms() < idling->retry_ms)
        return true;
    if (request->priority == SERVER_PRIORITY_NORMAL)
        return true;

    struct claim claim = {.server = PRIORITY_SELF, .connection_fd = -1};
    if (!session->engine->claim_worker || session->engine->claim_worker(session, &claim))
        idling->guard_fd = priority_attach(request->priority_socket, claim, &session->error);
    else if (session->fault != FAULT_ERROR)
        return false;
    if (idling->guard_fd < 0 && request->priority == SERVER_PRIORITY_IDLE) {
        priority_explain_refusal(&session->error);
        session->fault = FAULT_ERROR;
        return false;
    }
    idling->connection = session->connections;
    idling->retry_ms = idling->guard_fd < 0 ? clock_now_ms() + RETRY_MS : 0;
    announce(idling, idling->guard_fd < 0 ? session->error.text : "");
    return true;
}

void idling_lower(struct idling *idling, enum priority_work work)
{
    if (idling->is_suspended)
        return;
    if (idling->guard_fd >= 0 && !priority_lower(idling->guard_fd, work))
        fd_close(&idling->guard_fd);
    idling->is_lowered = idling->guard_fd >= 0;
}

void idling_raise(struct idling *idling)
{
    bool has_starved = false;
    if (idling->is_lowered && !priority_raise(idling->guard_fd, &has_starved))
        fd_close(&idling->guard_fd);
    idling->is_lowered = false;
    idling->has_starved |= has_starved;
}

bool statement_only_reads(const struct engine *engine, const char *sql)
{
    struct lexer lexer = lexer_start(&engine->syntax, sql);
    return lexer_accept(&lexer, "SELECT WITH TABLE CHECKSUM") &&
           !lexer_finds(lexer, "INSERT UPDATE DELETE MERGE REPLACE SHARE INTO");
}
