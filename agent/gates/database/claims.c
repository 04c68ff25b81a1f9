#include "agent/gates/database/claims.h"

#include "nodesrc/database.h"

enum { TIMEOUT_MS = 60000 };

/* Adds a done record to a map from "JOB/NODE" to its period. Such a node has no slash. */
static bool add_record(struct map *periods, const char *line, struct error *error)
{
    struct json *record = json_parse(line, strlen(line), "bistro-sql records", error);
    if (json_get_bool(record, "done", false) && json_get_bool(record, "valid", false)) {
        char *key = xformat("%s/%s", json_get_string(record, "job", ""),
                            json_get_string(record, "node", ""));
        *(int64_t *)map_slot(periods, key, sizeof(int64_t)) = json_get_integer(record, "epoch", 0);
        free(key);
    }
    bool ok = record != NULL;
    json_free(record);
    return ok;
}

void claims_check(struct claims *claims, const struct json *database, const char *node,
                  int cancel_fd)
{
    struct buf output = {0};
    struct map periods = {0};
    struct error error;
    bool ok = database_ask("records", database_request(database, node), TIMEOUT_MS, cancel_fd,
                           &output, &error);
    char *rest = output.data;
    for (char *line; ok && (line = strsep(&rest, "\n"));)
        ok = !*line || add_record(&periods, line, &error);
    claims->failure = ok ? NULL : xstrdup(error.text);
    for (size_t i = 0; i < claims->list.count; i++) {
        struct claim *claim = &claims->list.items[i];
        char *key = xformat("%s/%s", claim->job, claim->node + database_prefix_length(claim->node));
        const int64_t *period = map_get(&periods, key);
        claim->is_borne_out = ok && period && *period >= claim->period;
        free(key);
    }
    map_free(&periods, free);
    buf_free(&output);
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
