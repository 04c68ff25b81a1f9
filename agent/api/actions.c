/* The routes by which an operator acts on the agent. */
#include "agent/api/api.h"

struct pending_reply {
    struct http_request *request;
    struct json *reply;
};

static void on_saved(void *context, const char *failure)
{
    struct pending_reply *pending = context;
    if (failure) {
        json_free(pending->reply);
        http_fail(pending->request, HTTP_SERVUNAVAIL, "the change was not saved: %s", failure);
    } else {
        http_reply(pending->request, HTTP_OK, pending->reply);
    }
    free(pending);
}

void api_reply_when_saved(struct agent *agent, struct http_request *request, struct json *reply)
{
    struct pending_reply *pending = xcalloc(1, sizeof *pending);
    *pending = (struct pending_reply){request, reply};
    statuses_sync(agent->statuses, on_saved, pending);
}

void api_reload(void *context, struct http_request *request)
{
    struct agent *agent = context;
    reload_everything(agent);
    if (agent->config_error) {
        http_fail(request, HTTP_CONFLICT, "%s; the last good config stays in use",
                  agent->config_error);
        return;
    }
    const struct config *config = reload_newest(agent);
    struct json *reply = json_new_object();
    json_add_integer(reply, "jobs", (int64_t)config->jobs.count);
    json_add_bool(reply, "waiting_for_nodes", config != agent->config);
    json_add_strings(reply, "warnings", &config->warnings);
    struct json *errors = json_add_array(reply, "job_errors");
    for (size_t i = 0; i < config->jobs.count; i++)
        for (size_t j = 0; j < config->jobs.items[i]->errors.count; j++)
            json_add_string(errors, NULL, config->jobs.items[i]->errors.items[j]);
    http_reply(request, HTTP_OK, reply);
}

void api_upgrade(void *context, struct http_request *request)
{
    struct agent *agent = context;
    if (upgrade_request(agent))
        api_agent(agent, request);
    else
        http_fail(request, HTTP_CONFLICT, "%s", agent->upgrade.error);
}

void api_kill(void *context, struct http_request *request)
{
    struct agent *agent = context;
    const struct json *body = http_body_or_fail(request);
    if (!body)
        return;
    const char *job = json_get_string(body, "job", NULL);
    const char *node = json_get_string(body, "node", NULL);
    struct task *task = job && node ? task_find(agent, job, node) : NULL;
    if (task) {
        task_kill(task, KILL_OPERATOR, false);
        struct json *reply = json_new_object();
        json_add_bool(reply, "signalled", task->keeper != NULL);
        http_reply(request, HTTP_OK, reply);
    } else if (!node) {
        http_fail(request, HTTP_BADREQUEST, "\"job\" and \"node\" are required");
    } else if (api_find_job(agent, request, job)) {
        http_fail(request, HTTP_NOTFOUND, "job \"%s\" is not running on \"%s\"", job, node);
    }
}

void api_forgive(void *context, struct http_request *request)
{
    struct agent *agent = context;
    const struct json *body = http_body_or_fail(request);
    const struct job *job =
        body ? api_find_job(agent, request, json_get_string(body, "job", NULL)) : NULL;
    struct error error;
    size_t count = 0;
    if (!job)
        return;
    if (json_get(body, "host") || json_get(body, "labels")) {
        http_fail(request, HTTP_BADREQUEST, "to choose hosts, ask the aggregator");
        return;
    }
    if (!agent_forgive(agent, job->spec.name, &count, &error)) {
        http_fail(request, HTTP_SERVUNAVAIL, "%s", error.text);
        return;
    }
    struct json *reply = json_new_object();
    json_add_integer(reply, "forgiven", (int64_t)count);
    api_reply_when_saved(agent, request, reply);
}

void api_rerun(void *context, struct http_request *request)
{
    struct agent *agent = context;
    const struct json *body = http_body_or_fail(request);
    const struct job *job =
        body ? api_find_job(agent, request, json_get_string(body, "job", NULL)) : NULL;
    const char *node = job ? json_get_string(body, "node", NULL) : NULL;
    struct error error;
    size_t count = 0;
    if (!job || (node && api_find_node(agent, request, job, node) == NO_NODE))
        return;
    if (!node && !json_get_bool(body, "all", false)) {
        http_fail(request, HTTP_BADREQUEST, "give \"node\", or \"all\": true for the whole job");
    } else if (node && task_find(agent, job->spec.name, node)) {
        http_fail(request, HTTP_CONFLICT, "the task is running; wait for it, or kill it first");
    } else if (!agent_rerun(agent, job->spec.name, node, &count, &error)) {
        http_fail(request, HTTP_SERVUNAVAIL, "%s", error.text);
    } else {
        log_info("rerun %s on %s, from %s", job->spec.name, node ? node : "every node",
                 http_peer(request));
        struct json *reply = json_new_object();
        json_add_integer(reply, "rerun", (int64_t)count);
        api_reply_when_saved(agent, request, reply);
    }
}
