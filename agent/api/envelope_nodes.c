/* The envelope's handlers that walk the tree. */
#include "agent/api/envelope.h"

#include "common/json/read.h"

/* Bistro's default for --monitor_samples. */
enum { MOST_SAMPLES = 10, BIT_COMBINATIONS = 2048 };

static uint16_t task_bits(const struct api_parts *parts, const struct sched_job *job, uint32_t node)
{
    struct task_view view = sched_task_at(parts->sched, job, node);
    if (view.state == TASK_RUNNING || view.state == TASK_DONE)
        return view.state == TASK_RUNNING ? BIT_RUNNING : BIT_DONE;
    const struct status *status = results_get(parts->results, sched_job_name(job),
                                              tree_name(catalog_tree(parts->catalog), node));
    return status ? (uint16_t)(status->bits & (BIT_COMBINATIONS - 1) &
                               ~(view.state == TASK_BACKOFF ? 0 : BIT_BACKOFF))
                  : 0;
}

/* By node, down to the job's level: a task's own bits, and for an ancestor those of all its tasks.
 */
static uint16_t *node_bits(const struct api_parts *parts, const struct job *job)
{
    const struct tree *tree = catalog_tree(parts->catalog);
    const struct sched_job *tasks = sched_find_job(parts->sched, job->spec.name);
    uint32_t first_leaf = tree->level_start[job->spec.level];
    uint32_t end = tree->level_start[job->spec.level + 1];
    uint16_t *bits = xcalloc(end, sizeof *bits);
    for (uint32_t i = 0; i < end; i++) {
        bits[i] = i ? bits[tree->nodes[i].parent] : 0;
        if (!bits[i] && !tree->nodes[i].enabled)
            bits[i] = BIT_DISABLED;
        else if (!bits[i] && ((job->spec.admits && !job->spec.admits(&job->spec, tree, i)) ||
                              (i >= first_leaf && tree->nodes[i].foreign)))
            bits[i] = BIT_AVOIDED;
    }
    memset(bits, 0, first_leaf * sizeof *bits);
    for (uint32_t i = end; i-- > 0;) {
        if (i >= first_leaf)
            bits[i] |= task_bits(parts, tasks, i);
        if (i >= first_leaf && !bits[i])
            bits[i] = BIT_UNSTARTED;
        if (i)
            bits[tree->nodes[i].parent] |= bits[i];
    }
    return bits;
}

struct code {
    char text[3];
};

static struct code encode_bits(unsigned bits)
{
    static const char alphabet[] =
        "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_";
    return (struct code){{alphabet[bits % 64], (char)(bits / 64 ? alphabet[bits / 64] : '\0')}};
}

static void write_level(struct json *histogram, struct json *samples, int64_t most_samples,
                        const struct tree *tree, unsigned level, const uint16_t *bits)
{
    uint32_t counts[BIT_COMBINATIONS] = {0};
    for (uint32_t i = tree->level_start[level]; i < tree->level_start[level + 1]; i++) {
        if (!bits[i])
            continue;
        if (counts[bits[i]]++ < most_samples) {
            struct code code = encode_bits(bits[i]);
            struct json *names = json_get(samples, code.text);
            json_add_string(names ? names : json_add_array(samples, code.text), NULL,
                            tree_name(tree, i));
        }
    }
    for (unsigned combination = 0; combination < BIT_COMBINATIONS; combination++)
        if (counts[combination])
            json_add_integer(histogram, encode_bits(combination).text, counts[combination]);
}

void call_histogram(struct call *call)
{
    const struct config *config = catalog_config(call->parts->catalog);
    int64_t most_samples = 0;
    read_integer(&call->problems, json_get(call->parameters, "num_samples"), 0, INT32_MAX,
                 &most_samples);
    struct json *data = json_add_object(call->answer, "data");
    struct json *histograms = json_add_object(data, "histograms");
    struct json *samples = most_samples ? json_add_object(data, "samples") : NULL;
    for (size_t i = 0; i < config->jobs.count; i++) {
        const struct job *job = config->jobs.items[i];
        if (job->errors.count || job->spec.level >= config->levels.count ||
            !call_selects(call, "jobs", job->spec.name))
            continue;
        uint16_t *bits = node_bits(call->parts, job);
        struct json *job_histogram = json_add_object(histograms, job->spec.name);
        struct json *job_samples = samples ? json_add_object(samples, job->spec.name) : NULL;
        for (unsigned level = 0; level <= job->spec.level; level++) {
            const char *name = config->levels.items[level];
            write_level(json_add_object(job_histogram, name),
                        samples ? json_add_object(job_samples, name) : NULL,
                        most_samples < MOST_SAMPLES ? most_samples : MOST_SAMPLES,
                        catalog_tree(call->parts->catalog), level, bits);
        }
        free(bits);
    }
}

/* Names are interned in the order in which they were loaded, which is the order that Bistro gives.
 */
static bool write_next_name(struct call *call, struct json_writer *out)
{
    const struct tree *tree = catalog_tree(call->parts->catalog);
    const struct strings *levels = &catalog_config(call->parts->catalog)->levels;
    struct call_place *place = &call->place;
    if (!place->is_in_level) {
        json_open(out, levels->items[place->level], JSON_ARRAY);
        *place = (struct call_place){.is_in_level = true, .level = place->level, .node = NO_NODE};
    }
    while (place->node == NO_NODE && place->name < tree->names.count)
        place->node = tree_on_level(tree, place->level, place->name++);
    if (place->node != NO_NODE) {
        json_put_and_free(out, NULL, json_add_string(NULL, NULL, tree_name(tree, place->node)));
        place->node = tree_next_replica(tree, place->node);
        return true;
    }
    json_close(out);
    place->is_in_level = false;
    return ++place->level < levels->count;
}

void call_sorted_node_names(struct call *call)
{
    call->write_more = write_next_name;
}

static struct json *describe_node(const struct call *call, uint32_t index)
{
    struct json *entry = json_new_object();
    const struct api_parts *parts = call->parts;
    const struct node *node = &catalog_tree(parts->catalog)->nodes[index];
    for (size_t i = 0; i < catalog_config(parts->catalog)->resources.count &&
                       call_selects(call, "fields", "resources");
         i++) {
        const struct resource_config *resource = catalog_config(parts->catalog)->resources.items[i];
        if (resource->spec.level != node->level)
            continue;
        struct json *amounts =
            json_add_object(json_object_at(entry, "resources"), resource->spec.name);
        json_add_amount(amounts, "default", resource->spec.default_demand);
        json_add_amount(amounts, "limit", sched_limit(parts->sched, i, index));
        if (resource->weight)
            json_add_integer(amounts, "weight", resource->weight);
    }
    if (!node->enabled && call_selects(call, "fields", "disabled"))
        json_add_bool(entry, "disabled", true);
    return entry;
}

/* A level with no node to show is left out. */
static bool write_next_node(struct call *call, struct json_writer *out)
{
    const struct tree *tree = catalog_tree(call->parts->catalog);
    struct call_place *place = &call->place;
    if (!place->has_begun)
        json_open(out, "results", JSON_OBJECT);
    uint32_t index = place->node++;
    const struct node *node = &tree->nodes[index];
    if (place->is_in_level && node->level != place->level) {
        json_close(out);
        place->is_in_level = false;
    }
    if (node->first_replica == index &&
        (!call->chosen_nodes.count || map_has(&call->chosen_nodes, tree_name(tree, index)))) {
        if (!place->is_in_level)
            json_open(out, catalog_config(call->parts->catalog)->levels.items[node->level],
                      JSON_OBJECT);
        place->is_in_level = true;
        place->level = node->level;
        json_put_and_free(out, tree_name(tree, index), describe_node(call, index));
    }
    return place->node < tree->count;
}

void call_nodes(struct call *call)
{
    struct strings fields = {0};
    read_strings(&call->problems, read_array(&call->problems, json_get(call->parameters, "fields")),
                 &fields);
    for (size_t i = 0; i < fields.count; i++)
        if (strcmp(fields.items[i], "resources") != 0 && strcmp(fields.items[i], "disabled") != 0)
            call_fail(call, "Unknown field name: %s", fields.items[i]);
    JSON_EACH (name, json_get(call->parameters, "nodes"))
        map_add(&call->chosen_nodes, name->text);
    call->write_more = write_next_node;
    strings_free(&fields);
}
