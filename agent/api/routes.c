/* The table of routes, and what their handlers share. */
#include "agent/api/api.h"

#include "common/text.h"

const struct route api_routes[] = {
    {EVHTTP_REQ_GET, "/v1/jobs", api_jobs},
    {EVHTTP_REQ_GET, "/v1/hosts", api_hosts},
    {EVHTTP_REQ_GET, "/v1/agent", api_agent},
    {EVHTTP_REQ_GET, "/v1/tasks", api_tasks},
    {EVHTTP_REQ_GET, "/v1/resources", api_resources},
    {EVHTTP_REQ_GET, "/v1/logs", api_logs},
    {EVHTTP_REQ_POST, "/v1/reload", api_reload},
    {EVHTTP_REQ_POST, "/v1/upgrade", api_upgrade},
    {EVHTTP_REQ_POST, "/v1/kill", api_kill},
    {EVHTTP_REQ_POST, "/v1/forgive", api_forgive},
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

const struct json *api_body(struct http_request *request)
{
    struct error error;
    const struct json *body = http_body(request, &error);
    if (!body)
        http_fail(request, HTTP_BADREQUEST, "%s", error.text);
    return body;
}
