/* Finds dependencies on unknown jobs, and cycles, either of which would block tasks forever. */
#include "agent/config/config.h"

struct edge {
    uint32_t to;
    const struct json *value;
};

/* A job, as Tarjan's search for strongly connected components sees it. */
struct vertex {
    ARRAY(struct edge) edges;
    uint32_t order, lowest; /* from 1; order is 0 until it is visited */
    uint32_t component;     /* 0 while it is on the stack */
};

struct graph {
    struct vertex *vertices;
    ARRAY(uint32_t) stack;
    uint32_t visited;
};

static void add_edges(const struct config *config, struct job *job, const char *key,
                      struct vertex *vertex)
{
    JSON_EACH_LISTED (value, json_get(job->source, key)) {
        uint32_t to = value->text ? map_find(&config->jobs_by_name, value->text) : MAP_NONE;
        if (to != MAP_NONE) {
            ARRAY_PUSH(vertex->edges, (struct edge){to, value});
            if (strcmp(key, "depends_on") == 0 &&
                config->jobs.items[to]->rules.level != job->rules.level)
                problem_warning(&job->problems, value,
                                "\"%s\" runs on another level, and depends_on needs it done on the "
                                "same node name; see run_only_after_all_nodes_are_done_for",
                                value->text);
        } else if (value->text) {
            problem_error(&job->problems, value, "it depends on the unknown job \"%s\"%s",
                          value->text, config_suggest_job(config, value->text).hint);
        }
    }
}

static void check_fleet_waits(const struct config *config, struct job *job)
{
    JSON_EACH_LISTED (value, json_get(job->source, "run_only_after_fleet_is_done_for")) {
        const struct job *awaited = value->text ? config_find_job(config, value->text) : NULL;
        if (!config->daemon.roster)
            problem_error(
                &job->problems, value,
                "to wait for the fleet, set agent.shared_store, and set agent.roster to a "
                "file that names every host");
        else if (awaited && (awaited->schedule.kind || awaited->time_level))
            problem_error(&job->problems, value,
                          "\"%s\" recurs, so it is never finished in the fleet for good",
                          value->text);
    }
}

static void visit(struct graph *graph, uint32_t index)
{
    struct vertex *vertex = &graph->vertices[index];
    vertex->order = vertex->lowest = ++graph->visited;
    size_t stack_height = graph->stack.count;
    ARRAY_PUSH(graph->stack, index);
    for (size_t i = 0; i < vertex->edges.count; i++) {
        const struct vertex *next = &graph->vertices[vertex->edges.items[i].to];
        if (!next->order)
            visit(graph, vertex->edges.items[i].to);
        if (!next->component && next->lowest < vertex->lowest)
            vertex->lowest = next->lowest;
    }
    while (vertex->lowest == vertex->order && graph->stack.count > stack_height)
        graph->vertices[graph->stack.items[--graph->stack.count]].component = vertex->order;
}

void jobs_check_dependencies(const struct config *config)
{
    struct graph graph = {.vertices = xcalloc(config->jobs.count, sizeof *graph.vertices)};
    for (size_t i = 0; i < config->jobs.count; i++) {
        add_edges(config, config->jobs.items[i], "depends_on", &graph.vertices[i]);
        add_edges(config, config->jobs.items[i], "run_only_after_all_nodes_are_done_for",
                  &graph.vertices[i]);
        add_edges(config, config->jobs.items[i], "run_only_after_fleet_is_done_for",
                  &graph.vertices[i]);
        check_fleet_waits(config, config->jobs.items[i]);
    }
    for (uint32_t i = 0; i < config->jobs.count; i++)
        if (!graph.vertices[i].order)
            visit(&graph, i);
    for (size_t i = 0; i < config->jobs.count; i++) {
        struct vertex *vertex = &graph.vertices[i];
        for (size_t j = 0; j < vertex->edges.count; j++) {
            const struct edge *edge = &vertex->edges.items[j];
            if (graph.vertices[edge->to].component == vertex->component)
                problem_error(&config->jobs.items[i]->problems, edge->value,
                              "a cycle of dependencies: \"%s\" in turn waits for this job",
                              edge->value->text);
        }
        ARRAY_FREE(vertex->edges);
    }
    ARRAY_FREE(graph.stack);
    free(graph.vertices);
}
