/* GET /v1/resources: those of the host, and those in use on other nodes. */
#include "agent/api/routes.h"

enum { NODES_IN_A_STEP = 4096 };

struct walk {
    const struct api_parts *parts;
    uint64_t generation;
    size_t resource;
    uint32_t place; /* of the next node, in the resource's level */
};

static struct json *describe(const struct api_parts *parts, size_t index, uint32_t node)
{
    const struct config *config = catalog_config(parts->catalog);
    const struct resource_config *resource = config->resources.items[index];
    struct usage usage = sched_usage(parts->sched, index, node);
    struct json *entry = json_new_object();
    json_add_string(entry, "resource", resource->spec.name);
    json_add_string(entry, "level",
                    resource->on_worker ? "worker" : config->levels.items[resource->spec.level]);
    json_add_string(entry, "node", tree_name(catalog_tree(parts->catalog), node));
    json_add_amount(entry, "limit", usage.limit);
    json_add_amount(entry, "used", usage.used);
    json_add_amount(entry, "waiting", usage.waiting);
    json_add_bool(entry, "over_limit", usage.used > usage.limit);
    return entry;
}

static void start(void *state, struct json_writer *out)
{
    struct walk *walk = state;
    *walk = (struct walk){walk->parts, catalog_generation(walk->parts->catalog), 0, 0};
    json_open(out, NULL, JSON_OBJECT);
    json_open(out, "resources", JSON_ARRAY);
}

static enum stream_step next(void *state, struct json_writer *out, struct http_stream *stream)
{
    struct walk *walk = state;
    const struct api_parts *parts = walk->parts;
    const struct config *config = catalog_config(parts->catalog);
    const struct tree *tree = catalog_tree(parts->catalog);
    if (walk->generation != catalog_generation(parts->catalog))
        return STREAM_OUTDATED;
    if (walk->resource == config->resources.count)
        return STREAM_END;
    unsigned level = config->resources.items[walk->resource]->spec.level;
    for (int i = 0; i < NODES_IN_A_STEP && walk->place < tree_level_size(tree, level); i++) {
        uint32_t node = tree->level_start[level] + walk->place++;
        if (!level || (tree->nodes[node].first_replica == node &&
                       sched_used(parts->sched, walk->resource, node))) {
            json_put_and_free(out, NULL, describe(parts, walk->resource, node));
            break;
        }
    }
    if (walk->place == tree_level_size(tree, level)) {
        walk->resource++;
        walk->place = 0;
    }
    return STREAM_MORE;
}

void api_resources(void *parts, struct http_request *request)
{
    static const struct stream_source source = {NULL, start, next, free};
    struct walk *walk = xcalloc(1, sizeof *walk);
    walk->parts = parts;
    http_stream(request, &source, walk);
}
