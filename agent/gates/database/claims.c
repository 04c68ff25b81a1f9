#include "agent/gates/database/claims.h"

#include "nodesrc/database.h"

enum { TIMEOUT_MS = 60000 };

/* Adds to a map from "JOB/NODE" to struct record_summary. Such a node has no slash. */
static bool add_record(struct map *records, const char *line, struct error *error)
{
    struct json *record = json_parse(line, strlen(line), "bistro-sql records", error);
    if (!record)
        return false;
    char *key =
        xformat("%s/%s", json_get_string(record, "job", ""), json_get_string(record, "node", ""));
    *(struct record_summary *)map_slot(records, key, sizeof(struct record_summary)) =
        (struct record_summary){.exists = true,
                                .is_done = json_get_bool(record, "done", false),
                                .is_valid = json_get_bool(record, "valid", false),
                                .is_refilled = json_get_bool(record, "refilled", false),
                                .period = json_get_integer(record, "epoch", 0),
                                .restart = json_get_integer(record, "restart", 0)};
    free(key);
    json_free(record);
    return true;
}

static const char *node_on_server(const struct claim *claim)
{
    return claim->node + database_prefix_length(claim->node);
}

static bool read_records(struct claims *claims, struct json *request, int cancel_fd,
                         struct error *error)
{
    struct buf output = {0};
    struct map records = {0};
    bool ok = database_ask("records", request, TIMEOUT_MS, cancel_fd, &output, error);
    char *rest = output.data;
    for (char *line; ok && (line = strsep(&rest, "\n"));)
        ok = !*line || add_record(&records, line, error);
    for (size_t i = 0; ok && i < claims->list.count; i++) {
        struct claim *claim = &claims->list.items[i];
        char *key = xformat("%s/%s", claim->job, node_on_server(claim));
        const struct record_summary *record = map_get(&records, key);
        if (record)
            claim->record = *record;
        free(key);
    }
    map_free(&records, free);
    buf_free(&output);
    return ok;
}

static bool write_restarts(const struct claims *claims, struct json *request, int cancel_fd,
                           struct error *error)
{
    struct json *tasks = json_add_array(request, "data");
    for (size_t i = 0; i < claims->list.count; i++) {
        const struct claim *claim = &claims->list.items[i];
        if (!claim->writes_restart || claim->record.restart >= claim->restart)
            continue;
        struct json *task = json_add_object(tasks, NULL);
        json_add_string(task, "job", claim->job);
        json_add_string(task, "node", node_on_server(claim));
        json_add_integer(task, "period", claim->period);
        json_add_integer(task, "restart", claim->restart);
    }
    if (!json_first(tasks)) {
        json_free(request);
        return true;
    }
    struct buf output = {0};
    bool ok = database_ask("restart", request, TIMEOUT_MS, cancel_fd, &output, error);
    buf_free(&output);
    return ok;
}

void claims_check(struct claims *claims, const struct json *database, const char *node,
                  int cancel_fd)
{
    struct error error;
    if (!read_records(claims, database_request(database, node), cancel_fd, &error) ||
        !write_restarts(claims, database_request(database, node), cancel_fd, &error))
        claims->failure = xstrdup(error.text);
}

void claims_free(void *context)
{
    struct claims *claims = context;
    for (size_t i = 0; i < claims->list.count; i++) {
        free(claims->list.items[i].job);
        free(claims->list.items[i].node);
    }
    ARRAY_FREE(claims->list);
    free(claims->failure);
    free(claims);
}
