/* The table of routes, and what their handlers share. */
#include "agent/api/routes.h"

#include "common/base/text.h"

struct api {
    struct api_parts parts;
    struct http_server *http;
};

static void test_notice(void *parts, struct http_request *request)
{
    notifier_test(((const struct api_parts *)parts)->notifier, request);
}

static const struct route api_routes[] = {
    VIEW_ROUTES(api_view),
    {EVHTTP_REQ_GET, "/metrics", api_metrics},
    {EVHTTP_REQ_GET, "/v1/why", api_why},
    {EVHTTP_REQ_GET, "/v1/throttles", api_throttles},
    {EVHTTP_REQ_GET, "/v1/pauses", api_pauses},
    {EVHTTP_REQ_GET, "/v1/agent", api_agent},
    {EVHTTP_REQ_GET, "/v1/tasks", api_tasks},
    {EVHTTP_REQ_GET, "/v1/resources", api_resources},
    {EVHTTP_REQ_GET, "/v1/logs", api_logs},
    {EVHTTP_REQ_POST, "/v1/reload", api_reload},
    {EVHTTP_REQ_POST, "/v1/upgrade", api_upgrade},
    {EVHTTP_REQ_POST, "/v1/kill", api_kill},
    {EVHTTP_REQ_POST, "/v1/forgive", api_forgive},
    {EVHTTP_REQ_POST, "/v1/rerun", api_rerun},
    {EVHTTP_REQ_POST, "/v1/run", api_run},
    {EVHTTP_REQ_POST, "/v1/accept", api_accept},
    {EVHTTP_REQ_POST, "/v1/refresh", api_refresh},
    {EVHTTP_REQ_POST, "/v1/pause", api_pause},
    {EVHTTP_REQ_POST, "/v1/resume", api_resume},
    {EVHTTP_REQ_POST, "/v1/export", api_export},
    {EVHTTP_REQ_POST, "/v1/import", api_import},
    {EVHTTP_REQ_POST, "/v1/test-notice", test_notice},
    /* Bistro ignores the path, so its clients may use any. */
    {EVHTTP_REQ_POST, "*", api_envelope},
    {0},
};

struct api *api_open(struct api_parts parts, struct error *error)
{
    const struct daemon_settings *settings = &catalog_config(parts.catalog)->daemon;
    struct api *api = xcalloc(1, sizeof *api);
    *api = (struct api){parts, http_new(parts.base, api_routes, &api->parts)};
    char *path = xformat("%s/agent.sock", settings->data_dir);
    bool ok = (!settings->listen ||
               http_listen_on_tcp(api->http, settings->listen, settings->token_file, error)) &&
              http_listen_on_path(api->http, path, error);
    free(path);
    if (!ok)
        api_free(api);
    return ok ? api : NULL;
}

void api_free(struct api *api)
{
    if (api)
        http_free(api->http);
    free(api);
}

const struct job *api_find_job(const struct api_parts *parts, struct http_request *request,
                               const char *name)
{
    const struct job *job = name ? config_find_job(catalog_config(parts->catalog), name) : NULL;
    if (!name)
        http_fail(request, HTTP_BADREQUEST, "\"job\" is required");
    else if (!job)
        http_fail(request, HTTP_NOTFOUND, "there is no job \"%s\"%s", name,
                  config_suggest_job(catalog_config(parts->catalog), name).hint);
    return job;
}

uint32_t api_find_node(const struct api_parts *parts, struct http_request *request,
                       const struct job *job, const char *name)
{
    uint32_t node = job->spec.level <= MAX_LEVELS
                        ? tree_find(catalog_tree(parts->catalog), job->spec.level, name)
                        : NO_NODE;
    if (node != NO_NODE)
        return node;
    struct holds unlisted = {0};
    gates_unlisted_holds(parts->gates, job, &unlisted);
    if (!catalog_knows_nodes(parts->catalog))
        holds_add(&unlisted, HOLD_NODES, "the nodes are not yet known");
    http_fail(request, HTTP_NOTFOUND, "there is no node \"%s\" on the job's level, %s%s%s", name,
              config_level_name(job->config, job->spec.level), unlisted.list.count ? "; " : "",
              unlisted.list.count ? unlisted.list.items[0].text : "");
    holds_free(&unlisted);
    return node;
}
