/* The routes by which an operator acts on the agent. */
#include "agent/api/routes.h"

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

void api_reply_when_saved(const struct api_parts *parts, struct http_request *request,
                          struct json *reply)
{
    struct pending_reply *pending = xcalloc(1, sizeof *pending);
    *pending = (struct pending_reply){request, reply};
    results_sync(parts->results, on_saved, pending);
}

void api_reload(void *context, struct http_request *request)
{
    const struct api_parts *parts = context;
    const char *refusal = catalog_reload(parts->catalog);
    catalog_relist(parts->catalog);
    if (refusal) {
        http_fail(request, HTTP_CONFLICT, "%s; the last good config stays in use", refusal);
        return;
    }
    const struct config *config = catalog_newest(parts->catalog);
    struct json *reply = json_new_object();
    json_add_integer(reply, "jobs", (int64_t)config->jobs.count);
    json_add_bool(reply, "waiting_for_nodes", config != catalog_config(parts->catalog));
    json_add_strings(reply, "warnings", &config->warnings);
    struct json *errors = json_add_array(reply, "job_errors");
    for (size_t i = 0; i < config->jobs.count; i++)
        for (size_t j = 0; j < config->jobs.items[i]->errors.count; j++)
            json_add_string(errors, NULL, config->jobs.items[i]->errors.items[j]);
    http_reply(request, HTTP_OK, reply);
}

void api_upgrade(void *context, struct http_request *request)
{
    const struct api_parts *parts = context;
    if (lifecycle_upgrade(parts->lifecycle))
        api_agent(context, request);
    else
        http_fail(request, HTTP_CONFLICT, "%s", lifecycle_upgrade_state(parts->lifecycle).error);
}

void api_kill(void *context, struct http_request *request)
{
    const struct api_parts *parts = context;
    const struct json *body = http_body_or_fail(request);
    if (!body)
        return;
    const char *job = json_get_string(body, "job", NULL);
    const char *node = json_get_string(body, "node", NULL);
    struct task *task = job && node ? tasks_find(parts->tasks, job, node) : NULL;
    if (task) {
        task_kill(task, KILL_OPERATOR, false);
        struct json *reply = json_new_object();
        json_add_bool(reply, "signalled", task_has_processes(task));
        http_reply(request, HTTP_OK, reply);
    } else if (!node) {
        http_fail(request, HTTP_BADREQUEST, "\"job\" and \"node\" are required");
    } else if (api_find_job(parts, request, job)) {
        http_fail(request, HTTP_NOTFOUND, "job \"%s\" is not running on \"%s\"", job, node);
    }
}

void api_forgive(void *context, struct http_request *request)
{
    const struct api_parts *parts = context;
    const struct json *body = http_body_or_fail(request);
    const struct job *job =
        body ? api_find_job(parts, request, json_get_string(body, "job", NULL)) : NULL;
    struct error error;
    size_t count = 0;
    if (!job)
        return;
    if (json_get(body, "host") || json_get(body, "labels")) {
        http_fail(request, HTTP_BADREQUEST, "to choose hosts, ask the aggregator");
        return;
    }
    if (!results_forgive(parts->results, job->spec.name, &count, &error)) {
        http_fail(request, HTTP_SERVUNAVAIL, "%s", error.text);
        return;
    }
    struct json *reply = json_new_object();
    json_add_integer(reply, "forgiven", (int64_t)count);
    if (job->schedule.kind && !periods_open(parts->results, job->spec.name))
        json_add_bool(reply, "between_periods", true);
    api_reply_when_saved(parts, request, reply);
}

void api_rerun(void *context, struct http_request *request)
{
    const struct api_parts *parts = context;
    const struct json *body = http_body_or_fail(request);
    const struct job *job =
        body ? api_find_job(parts, request, json_get_string(body, "job", NULL)) : NULL;
    const char *node = job ? json_get_string(body, "node", NULL) : NULL;
    struct error error;
    size_t count = 0;
    if (!job || (node && api_find_node(parts, request, job, node) == NO_NODE))
        return;
    if (!node && !json_get_bool(body, "all", false)) {
        http_fail(request, HTTP_BADREQUEST, "give \"node\", or \"all\": true for the whole job");
    } else if (node && tasks_find(parts->tasks, job->spec.name, node)) {
        http_fail(request, HTTP_CONFLICT, "the task is running; wait for it, or kill it first");
    } else if (job->schedule.kind && !periods_open(parts->results, job->spec.name)) {
        http_fail(request, HTTP_CONFLICT, "the job is between periods; `bistroctl run` opens one");
    } else if (!results_rerun(parts->results, job->spec.name, node, &count, &error)) {
        http_fail(request, HTTP_SERVUNAVAIL, "%s", error.text);
    } else {
        log_info("rerun %s on %s, from %s", job->spec.name, node ? node : "every node",
                 http_peer(request));
        gates_note_rerun(parts->gates);
        struct json *reply = json_new_object();
        json_add_integer(reply, "rerun", (int64_t)count);
        api_reply_when_saved(parts, request, reply);
    }
}
