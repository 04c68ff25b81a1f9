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
    /* If the names below those nodes are too many to copy there, each row is looked up in the tree
     * of its moment. These are then the nodes that every tree must have. */
    struct strings tops;
    uint64_t generation; /* of the latest tree that had them */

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

static bool is_in_subtrees(const struct map *tops, const struct tree *tree, uint32_t node)
{
    while (node && !map_has(tops, tree_name(tree, node)))
        node = tree->nodes[node].parent;
    return map_has(tops, tree_name(tree, node));
}

/* A node whose missing children could hide some of the chosen statuses, or NO_NODE. A name that is
 * not in the tree could be one of those children, and have children of its own. */
static uint32_t find_gap(const struct catalog *catalog, const struct map *chosen)
{
    const struct tree *tree = catalog_tree(catalog);
    bool lacks_one = false;
    for (uint32_t i = 0; i < chosen->count; i++)
        lacks_one = lacks_one || tree_find_anywhere(tree, map_key(chosen, i)) == NO_NODE;
    for (uint32_t node = 0; chosen->count && node < tree->count; node++)
        if ((tree->nodes[node].unlisted || !catalog_knows_nodes(catalog)) &&
            (is_in_subtrees(chosen, tree, node) ||
             (lacks_one && tree->nodes[node].level + 2U < catalog_config(catalog)->levels.count)))
            return node;
    return NO_NODE;
}

static bool choose_nodes(struct export *export, const struct strings *names, struct error *error)
{
    const struct tree *tree = catalog_tree(export->parts->catalog);
    for (size_t i = 0; i < names->count; i++)
        map_add(&export->nodes, names->items[i]);
    uint32_t gap = find_gap(export->parts->catalog, &export->nodes);
    if (gap != NO_NODE)
        return FAIL(error,
                    "the nodes under \"%s\" are not known, so some statuses could be left out; "
                    "ask again once they are listed, or export every node",
                    tree_name(tree, gap));
    struct map below = {0};
    for (size_t i = 0; i < names->count; i++)
        for (uint32_t node = tree_find_anywhere(tree, names->items[i]); node != NO_NODE;
             node = tree->nodes[node].next_namesake)
            add_subtree(&below, tree, node);
    for (uint32_t i = 0; below.count <= MOST_COPIED_NAMES && i < below.count; i++)
        map_add(&export->nodes, map_key(&below, i));
    for (size_t i = 0; below.count > MOST_COPIED_NAMES && i < names->count; i++)
        if (tree_find_anywhere(tree, names->items[i]) != NO_NODE)
            strings_add(&export->tops, names->items[i]);
    map_free(&below, NULL);
    export->generation = catalog_tree_generation(export->parts->catalog);
    return true;
}

/* Whether the tree in use can still tell which rows are chosen. */
static bool follow_tree(struct export *export)
{
    const struct catalog *catalog = export->parts->catalog;
    if (!export->tops.count || export->generation == catalog_tree_generation(catalog))
        return true;
    export->generation = catalog_tree_generation(catalog);
    for (size_t i = 0; i < export->tops.count; i++)
        if (tree_find_anywhere(catalog_tree(catalog), export->tops.items[i]) == NO_NODE)
            return false;
    return find_gap(catalog, &export->nodes) == NO_NODE;
}

static bool is_chosen(const struct export *export, const char *name)
{
    const struct tree *tree = catalog_tree(export->parts->catalog);
    if (!export->nodes.count || map_has(&export->nodes, name))
        return true;
    for (uint32_t node = export->tops.count ? tree_find_anywhere(tree, name) : NO_NODE;
         node != NO_NODE; node = tree->nodes[node].next_namesake)
        if (is_in_subtrees(&export->nodes, tree, node))
            return true;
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
    json_open(out, NULL, JSON_OBJECT);
    json_open(out, "statuses", JSON_ARRAY);
}

static enum stream_step next(void *state, struct json_writer *out, struct http_stream *stream)
{
    struct export *export = state;
    if (export->failure)
        return stream_fail(stream, HTTP_INTERNAL, export->failure);
    if (!follow_tree(export))
        return stream_fail(stream, HTTP_SERVUNAVAIL,
                           "a chosen node has gone, or is no longer listed in full");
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
    strings_free(&export->tops);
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
    struct error error;
    read_strings(&problems, json_get(body, "jobs"), &export->jobs);
    read_strings(&problems, json_get(body, "nodes"), &nodes);
    if (problems.error_count) {
        http_fail(request, HTTP_BADREQUEST, "%s", problems.list.items[0].message);
        free_export(export);
    } else if (!choose_nodes(export, &nodes, &error)) {
        http_fail(request, HTTP_SERVUNAVAIL, "%s", error.text);
        free_export(export);
    } else {
        http_stream(request, &source, export);
    }
    strings_free(&nodes);
    problems_free(&problems);
}
