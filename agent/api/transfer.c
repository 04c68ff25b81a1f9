/* Export and import of statuses, for shards that move between hosts. */
#include "agent/api/routes.h"

#include "common/json/read.h"

struct export_query {
    struct operation operation;
    struct http_request *request;
    struct strings jobs; /* empty for all */
    struct map nodes;    /* likewise */
    struct json *reply, *list;
};

static void add_subtree(struct map *names, const struct tree *tree, uint32_t node)
{
    map_add(names, tree_name(tree, node));
    for (uint32_t child = tree->nodes[node].first_child; child < tree_children_end(tree, node);
         child++)
        add_subtree(names, tree, child);
}

static void export_row(void *context, const char *job, const char *node,
                       const struct status *status)
{
    struct export_query *query = context;
    if (!query->nodes.count || map_has(&query->nodes, node))
        status_to_json(query->list, job, node, status);
}

static void read_rows(struct operation *operation, struct sql *sql)
{
    struct export_query *query = (struct export_query *)operation;
    if (!query->jobs.count)
        statuses_visit(sql, NULL, export_row, query);
    for (size_t i = 0; i < query->jobs.count; i++)
        statuses_visit(sql, query->jobs.items[i], export_row, query);
}

static void free_query(struct export_query *query)
{
    strings_free(&query->jobs);
    map_free(&query->nodes, NULL);
    json_free(query->reply);
    free(query);
}

static void finish_export(struct operation *operation, const char *failure)
{
    struct export_query *query = (struct export_query *)operation;
    if (failure) {
        http_fail(query->request, HTTP_INTERNAL, "%s", failure);
    } else {
        http_reply(query->request, HTTP_OK, query->reply);
        query->reply = NULL;
    }
    free_query(query);
}

void api_export(void *context, struct http_request *request)
{
    const struct api_parts *parts = context;
    const struct json *body = http_body_or_fail(request);
    if (!body)
        return;
    struct export_query *query = xcalloc(1, sizeof *query);
    *query = (struct export_query){.operation = {.read = read_rows, .done = finish_export},
                                   .request = request,
                                   .reply = json_new_object()};
    query->list = json_add_array(query->reply, "statuses");
    const struct tree *tree = catalog_tree(parts->catalog);
    struct problems problems = {0};
    struct strings nodes = {0};
    read_strings(&problems, json_get(body, "jobs"), &query->jobs);
    read_strings(&problems, json_get(body, "nodes"), &nodes);
    for (size_t i = 0; i < nodes.count; i++) {
        map_add(&query->nodes, nodes.items[i]);
        for (uint32_t node = tree_find_anywhere(tree, nodes.items[i]); node != NO_NODE;
             node = tree->nodes[node].next_namesake)
            add_subtree(&query->nodes, tree, node);
    }
    const char *fault =
        problems.error_count ? problems.list.items[0].message : results_fault(parts->results);
    if (fault) {
        http_fail(request, problems.error_count ? HTTP_BADREQUEST : HTTP_SERVUNAVAIL, "%s", fault);
        free_query(query);
    } else {
        writer_submit(results_store(parts->results)->writer, &query->operation);
    }
    strings_free(&nodes);
    problems_free(&problems);
}

struct imported {
    char *job, *node;
    struct status status;
};

static void free_imported(struct imported *row)
{
    free(row->job);
    free(row->node);
    status_free(&row->status);
    free(row);
}

void api_import(void *context, struct http_request *request)
{
    const struct api_parts *parts = context;
    const struct json *body = http_body_or_fail(request);
    if (!body)
        return;
    const struct json *list = json_get(body, "statuses");
    ARRAY(struct imported *) rows = {0};
    struct error error;
    bool ok = json_is(list, JSON_ARRAY) || FAIL(&error, "\"statuses\" must be an array");
    for (const struct json *item = json_first(list); ok && item; item = item->next) {
        struct imported *row = xcalloc(1, sizeof *row);
        ARRAY_PUSH(rows, row);
        if (!status_from_json(item, &row->job, &row->node, &row->status, &error))
            ok = FAIL(&error, "status %zu: %s", rows.count, error.text);
    }
    const char *fault = ok ? results_fault(parts->results) : error.text;
    int64_t running = 0;
    for (size_t i = 0; i < rows.count; i++) {
        struct imported *row = rows.items[i];
        running += !fault && !results_import(parts->results, row->job, row->node, &row->status);
        free_imported(row);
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
