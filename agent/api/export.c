/* POST /v1/export. The writer's thread reads a few rows at a time, each time from where it left
 * off. So results are saved in between, and no transaction stays open for a slow client. */
#include "agent/api/routes.h"

#include "common/json/read.h"

enum { PAGE_BYTES = 65536, MOST_COPIED_NAMES = 20000 };

struct export
{
    struct operation operation;
    const struct api_parts *parts;
    struct http_stream *stream;
    struct strings jobs; /* empty for all */
    struct map nodes;    /* likewise */
    /* The names below those nodes were too many to copy there, so the tree must last. */
    bool needs_tree;
    uint64_t generation;

    /* The thread owns these while the stream waits. */
    size_t job_index;
    struct status_cursor cursor;
    ARRAY(struct named_status) rows;
    size_t next_row;
    bool is_last_page;
    char *failure;
};

static void add_subtree(struct map *names, const struct tree *tree, uint32_t node)
{
    map_add(names, tree_name(tree, node));
    for (uint32_t child = tree->nodes[node].first_child;
         child < tree_children_end(tree, node) && names->count <= MOST_COPIED_NAMES; child++)
        add_subtree(names, tree, child);
}

static void choose_nodes(struct export *export, const struct strings *names)
{
    const struct tree *tree = catalog_tree(export->parts->catalog);
    for (size_t i = 0; i < names->count; i++)
        for (uint32_t node = tree_find_anywhere(tree, names->items[i]); node != NO_NODE;
             node = tree->nodes[node].next_namesake)
            add_subtree(&export->nodes, tree, node);
    export->needs_tree = export->nodes.count > MOST_COPIED_NAMES;
    if (export->needs_tree)
        map_free(&export->nodes, NULL);
    for (size_t i = 0; i < names->count; i++)
        map_add(&export->nodes, names->items[i]);
}

static bool is_chosen(const struct export *export, const char *name)
{
    const struct tree *tree = catalog_tree(export->parts->catalog);
    if (!export->nodes.count || map_has(&export->nodes, name))
        return true;
    for (uint32_t node = export->needs_tree ? tree_find_anywhere(tree, name) : NO_NODE;
         node != NO_NODE; node = tree->nodes[node].next_namesake) {
        for (uint32_t above = node; above;) {
            above = tree->nodes[above].parent;
            if (map_has(&export->nodes, tree_name(tree, above)))
                return true;
        }
    }
    return false;
}

static void keep_row(void *context, const char *job, const char *node, const struct status *status)
{
    struct export *export = context;
    ARRAY_PUSH(export->rows,
               (struct named_status){xstrdup(job), xstrdup(node), status_copy(status)});
}

static void drop_rows(struct export *export)
{
    for (size_t i = 0; i < export->rows.count; i++)
        named_status_free(&export->rows.items[i]);
    export->rows.count = export->next_row = 0;
}

static void read_page(struct operation *operation, struct sql *sql)
{
    struct export *export = (struct export *)operation;
    const char *job = export->jobs.count ? export->jobs.items[export->job_index] : NULL;
    if (statuses_visit_page(sql, job, &export->cursor, PAGE_BYTES, keep_row, export))
        return;
    status_cursor_reset(&export->cursor);
    export->is_last_page = ++export->job_index >= export->jobs.count;
}

static void on_page(struct operation *operation, const char *failure)
{
    struct export *export = (struct export *)operation;
    replace_string(&export->failure, failure);
    stream_wake(export->stream);
}

static void start(void *state, struct json_writer *out)
{
    struct export *export = state;
    drop_rows(export);
    status_cursor_reset(&export->cursor);
    export->job_index = 0;
    export->is_last_page = false;
    export->generation = catalog_generation(export->parts->catalog);
    json_open(out, NULL, JSON_OBJECT);
    json_open(out, "statuses", JSON_ARRAY);
}

static enum stream_step next(void *state, struct json_writer *out, struct http_stream *stream)
{
    struct export *export = state;
    if (export->failure)
        return stream_fail(stream, HTTP_INTERNAL, export->failure);
    if (export->needs_tree && export->generation != catalog_generation(export->parts->catalog))
        return STREAM_OUTDATED;
    if (export->next_row < export->rows.count) {
        const struct named_status *row = &export->rows.items[export->next_row++];
        if (is_chosen(export, row->node))
            json_put_and_free(out, NULL, status_to_json(row->job, row->node, &row->status));
        return STREAM_MORE;
    }
    if (export->is_last_page)
        return STREAM_END;
    if (results_fault(export->parts->results))
        return stream_fail(stream, HTTP_SERVUNAVAIL, results_fault(export->parts->results));
    struct writer *writer = results_store(export->parts->results)->writer;
    drop_rows(export);
    export->stream = stream;
    writer_submit(writer, &export->operation);
    writer_hurry(writer);
    return STREAM_WAIT;
}

static void free_export(void *state)
{
    struct export *export = state;
    drop_rows(export);
    ARRAY_FREE(export->rows);
    status_cursor_reset(&export->cursor);
    strings_free(&export->jobs);
    map_free(&export->nodes, NULL);
    free(export->failure);
    free(export);
}

void api_export(void *parts, struct http_request *request)
{
    static const struct stream_source source = {NULL, start, next, free_export};
    const struct json *body = http_body_or_fail(request);
    if (!body)
        return;
    struct export *export = xcalloc(1, sizeof *export);
    *export = (struct export){.operation = {.read = read_page, .done = on_page}, .parts = parts};
    struct problems problems = {0};
    struct strings nodes = {0};
    read_strings(&problems, json_get(body, "jobs"), &export->jobs);
    read_strings(&problems, json_get(body, "nodes"), &nodes);
    if (problems.error_count) {
        http_fail(request, HTTP_BADREQUEST, "%s", problems.list.items[0].message);
        free_export(export);
    } else {
        choose_nodes(export, &nodes);
        http_stream(request, &source, export);
    }
    strings_free(&nodes);
    problems_free(&problems);
}
