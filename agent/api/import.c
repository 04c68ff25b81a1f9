/* POST /v1/import. The limit on a body bounds it, so a large import comes as many requests. */
#include "agent/api/routes.h"

void api_import(void *context, struct http_request *request)
{
    const struct api_parts *parts = context;
    const struct json *body = http_body_or_fail(request);
    if (!body)
        return;
    const struct json *list = json_get(body, "statuses");
    ARRAY(struct named_status) rows = {0};
    struct error error;
    bool ok = json_is(list, JSON_ARRAY) || FAIL(&error, "\"statuses\" must be an array");
    for (const struct json *item = json_first(list); ok && item; item = item->next) {
        struct named_status row;
        ok = status_from_json(item, &row.job, &row.node, &row.status, &error) ||
             FAIL(&error, "status %zu: %s", rows.count + 1, error.text);
        ARRAY_PUSH(rows, row);
    }
    const char *fault = ok ? results_fault(parts->results) : error.text;
    int64_t running = 0;
    for (size_t i = 0; i < rows.count; i++) {
        struct named_status *row = &rows.items[i];
        running += !fault && !results_import(parts->results, row->job, row->node, &row->status);
        named_status_free(row);
    }
    if (fault) {
        http_fail(request, ok ? HTTP_SERVUNAVAIL : HTTP_BADREQUEST, "%s", fault);
    } else {
        struct json *reply = json_new_object();
        json_add_integer(reply, "imported", (int64_t)rows.count - running);
        json_add_integer(reply, "skipped_running", running);
        api_reply_when_saved(parts, request, reply);
    }
    ARRAY_FREE(rows);
}
