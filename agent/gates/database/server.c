/* Follows the database server: its role, and the signals that throttles take from it. */
#include "agent/gates/internal.h"

#include "agent/store/rows.h"
#include "nodesrc/database.h"

#define FACT_ROLE "database_role"

enum { ROLE_EVERY_MS = 1000, LEAST_PATIENCE_MS = 5000 };

static enum role role_of(const struct json *reading)
{
    const char *name = json_get_string(reading, "role", "");
    return strcmp(name, role_names[ROLE_PRIMARY]) == 0   ? ROLE_PRIMARY
           : strcmp(name, role_names[ROLE_STANDBY]) == 0 ? ROLE_STANDBY
                                                         : ROLE_UNKNOWN;
}

static void on_reading(void *context, const struct json *reading, const char *failure)
{
    struct gates *gates = context;
    enum role role = role_of(reading);
    bool was_failing = gates->server.failure != NULL;
    bool was_sure = gates->server.is_sure;
    if (failure && !was_failing)
        log_warning("the database cannot be watched: %s", failure);
    replace_string(&gates->server.failure, failure);
    gates->server.is_sure = role != ROLE_UNKNOWN;
    throttles_feed(&gates->throttles, reading, failure);
    if (role && role != catalog_config(gates->parts.catalog)->role) {
        log_info("the database server is a %s", role_names[role]);
        fact_save(results_store(gates->parts.results), FACT_ROLE, role);
        audit_distrust(gates);
        catalog_set_role(gates->parts.catalog, role);
    }
    if (was_sure == gates->server.is_sure && was_failing == (failure != NULL))
        return;
    /* A server that was away may have come back with other data. */
    if (was_failing && !failure)
        catalog_relist(gates->parts.catalog);
    audit_distrust(gates);
    gates_review(gates);
    callback_run(gates->parts.wake);
}

static struct json *make_request(const struct config *config, int64_t *patience_ms)
{
    struct json *request = database_request(config->database, NULL);
    struct strings signals = {0};
    int64_t every_ms = ROLE_EVERY_MS;
    *patience_ms = LEAST_PATIENCE_MS;
    for (size_t i = 0; i < config->throttles.count; i++) {
        const struct signal_spec *signal = &config->throttles.items[i].signal;
        if (signal->kind != SIGNAL_DATABASE)
            continue;
        if (!strings_contain(&signals, signal->path))
            strings_add(&signals, signal->path);
        every_ms = signal->every_ms < every_ms ? signal->every_ms : every_ms;
        *patience_ms = signal->timeout_ms > *patience_ms ? signal->timeout_ms : *patience_ms;
    }
    *patience_ms += every_ms;
    json_add_integer(request, "every_ms", every_ms);
    json_add_strings(request, "signals", &signals);
    strings_free(&signals);
    return request;
}

void server_stop(struct gates *gates)
{
    watcher_free(gates->server.watcher);
    gates->server.watcher = NULL;
    gates->server.request_hash = 0;
}

void server_configure(struct gates *gates, const struct config *config)
{
    int64_t patience_ms = 0;
    struct json *request = config->watches_database ? make_request(config, &patience_ms) : NULL;
    uint64_t hash = request ? json_hash(request) + (uint64_t)patience_ms : 0;
    if (hash == gates->server.request_hash) {
        json_free(request);
        return;
    }
    watcher_free(gates->server.watcher);
    free(gates->server.failure);
    gates->server = (struct server){
        .request_hash = hash,
        .watcher = request ? watcher_new(gates->parts.base, request, patience_ms, on_reading, gates)
                           : NULL};
}

/* The periods that passed while the agent was off were missed in the role that it last saw. */
void gates_start(struct gates *gates)
{
    const struct config *config = catalog_config(gates->parts.catalog);
    int64_t role = config->watches_database && !config->role
                       ? fact_read(results_store(gates->parts.results)->reader, FACT_ROLE)
                       : 0;
    if (role == ROLE_PRIMARY || role == ROLE_STANDBY)
        catalog_set_role(gates->parts.catalog, (enum role)role);
}

void gates_role_holds(const struct gates *gates, const struct job *job, struct holds *holds)
{
    if (!job->run_on)
        return;
    if (!gates->server.is_sure) {
        holds_add(holds, HOLD_DATABASE, "the server's role is not known: %s",
                  gates->server.failure ? gates->server.failure : "it has not answered yet");
        holds_mark_fault(holds, gates->server.failure != NULL);
    } else if (job_is_out_of_role(job)) {
        holds_add(holds, HOLD_ROLE, "a %s has no tasks of this job, which runs on the %s",
                  role_names[job->config->role], role_names[job->run_on]);
    }
}

void server_add_doubts(const struct gates *gates, const struct job *job, struct holds *doubts)
{
    if (!job->run_on || gates->server.is_sure)
        return;
    if (gates->server.failure)
        gates_role_holds(gates, job, doubts);
    else
        holds_add(doubts, HOLD_PENDING, "asking the server for its role");
}
