/* The table of routes, and what their handlers share. */
#include "agent/api/api.h"

#include "common/base/text.h"

const struct route api_routes[] = {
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
    {EVHTTP_REQ_POST, "/v1/pause", api_pause},
    {EVHTTP_REQ_POST, "/v1/resume", api_resume},
    {EVHTTP_REQ_POST, "/v1/export", api_export},
    {EVHTTP_REQ_POST, "/v1/import", api_import},
    /* Bistro ignores the path, so its clients may use any. */
    {EVHTTP_REQ_POST, "*", api_envelope},
    {0},
};

const struct job *api_find_job(const struct agent *agent, struct http_request *request,
                               const char *name)
{
    const struct job *job = name ? config_find_job(agent->config, name) : NULL;
    if (!name)
        http_fail(request, HTTP_BADREQUEST, "\"job\" is required");
    else if (!job)
        http_fail(request, HTTP_NOTFOUND, "there is no job \"%s\"%s", name,
                  config_suggest_job(agent->config, name).hint);
    return job;
}

uint32_t api_find_node(const struct agent *agent, struct http_request *request,
                       const struct job *job, const char *name)
{
    uint32_t node =
        job->spec.level <= MAX_LEVELS ? tree_find(agent->tree, job->spec.level, name) : NO_NODE;
    if (node == NO_NODE)
        http_fail(request, HTTP_NOTFOUND, "there is no node \"%s\" on the job's level, %s%s", name,
                  config_level_name(agent->config, job->spec.level),
                  agent->known ? "" : "; the nodes are not yet known");
    return node;
}
