/* The routes that show the agent's present state. */
#include "agent/api/routes.h"

#include "common/base/clock.h"

#include <math.h>
#include <unistd.h>

void api_throttles(void *context, struct http_request *request)
{
    const struct api_parts *parts = context;
    struct json *reply = json_new_object();
    struct json *list = json_add_array(reply, "throttles");
    const struct throttles *throttles = gates_throttles(parts->gates);
    for (size_t i = 0; i < throttles->list.count; i++) {
        const struct throttle *throttle = throttles->list.items[i];
        const struct throttle_spec *spec = throttle->spec;
        struct json *entry = json_add_object(list, NULL);
        json_add_string(entry, "name", throttle->name);
        json_add_number(entry, "reading", throttle->failure ? NAN : throttle->value);
        json_add_string(entry, "failure", throttle->failure);
        json_add_bool(entry, "holding", throttle_holds(throttle));
        json_add_number(entry, "hold", spec->sign * spec->hold);
        json_add_number(entry, "resume", spec->sign * spec->resume);
        json_add_number(entry, "stop", spec->sign * spec->stop);
        json_add_strings(entry, "jobs", &spec->jobs);
        if (spec->adapts) {
            json_add_number(entry, "target", spec->target);
            json_add_string(
                entry, "resource",
                catalog_config(parts->catalog)->resources.items[spec->resource]->spec.name);
            json_add_amount(entry, "limit", throttle_limit(throttle));
        }
    }
    http_reply(request, HTTP_OK, reply);
}

void api_agent(void *context, struct http_request *request)
{
    const struct api_parts *parts = context;
    struct json *reply = json_new_object();
    struct upgrade_state upgrade = lifecycle_upgrade_state(parts->lifecycle);
    json_add_string(reply, "name", catalog_config(parts->catalog)->daemon.name);
    json_add_string(reply, "version", PACKAGE_VERSION);
    json_add_integer(reply, "pid", getpid());
    json_add_integer(reply, "upgrades", upgrade.count);
    json_add_bool(reply, "upgrading", upgrade.under_way);
    json_add_string(reply, "upgrade_error", upgrade.error);
    json_add_string(reply, "cgroup", tasks_cgroup(parts->tasks));
    http_reply(request, HTTP_OK, reply);
}

static void write_task(struct json *list, const struct api_parts *parts, const char *job,
                       const char *node, struct task_view view)
{
    const struct status *status = results_get(parts->results, job, node);
    const struct task *task =
        view.state == TASK_RUNNING ? tasks_find(parts->tasks, job, node) : NULL;
    struct json *entry = json_add_object(list, NULL);
    json_add_string(entry, "job", job);
    json_add_string(entry, "node", node);
    json_add_string(entry, "state", state_name(view.state));
    if (view.in_job && !view.feasible && view.state != TASK_DONE && view.state != TASK_FAILED &&
        !task)
        json_add_bool(entry, "infeasible", true);
    if (task)
        json_add_integer(entry, "start_time", task_started_ms(task) / 1000);
    if (task && task_is_stuck(task))
        json_add_bool(entry, "stuck", true);
    if (!status)
        return;
    json_add_integer(entry, "attempts", status->attempts);
    status_add_data(entry, status);
    if (view.state == TASK_BACKOFF)
        json_add_number(
            entry, "retry_in_sec",
            (double)(sched_due(sched_find_job(parts->sched, job), node) - clock_now_ms()) / 1000);
    if (status->message)
        json_add_string(entry, "message", status->message);
}

/* state is NULL for any. Running tasks come first, since those outside the job are listed too. */
static void list_tasks(struct json *list, const struct api_parts *parts, const struct job *job,
                       const char *state, struct page *page)
{
    const struct tree *tree = catalog_tree(parts->catalog);
    const struct sched_job *tasks = sched_find_job(parts->sched, job->spec.name);
    TASKS_EACH (task, parts->tasks)
        if (task_run(task)->job == tasks && (!state || strcmp(state, "running") == 0) &&
            page_takes_next(page))
            write_task(list, parts, job->spec.name, task_node(task),
                       sched_task(parts->sched, tasks, task_node(task)));
    for (uint32_t name = 0; name < tree->names.count; name++) {
        struct task_view view = sched_task_at(parts->sched, tasks, tree->first_by_name[name]);
        if (view.in_job && view.state != TASK_RUNNING &&
            (!state || strcmp(state, state_name(view.state)) == 0) && page_takes_next(page))
            write_task(list, parts, job->spec.name, map_key(&tree->names, name), view);
    }
}

void api_tasks(void *context, struct http_request *request)
{
    const struct api_parts *parts = context;
    const char *only_job = http_parameter(request, "job");
    const char *state = http_parameter(request, "state");
    enum task_state unused;
    struct page page;
    if (!http_page(request, &page) || (only_job && !api_find_job(parts, request, only_job)))
        return;
    if (state && !state_from_name(state, &unused)) {
        http_fail(request, HTTP_BADREQUEST,
                  "\"state\" must be waiting, running, backoff, failed or done");
        return;
    }
    struct json *reply = json_new_object();
    struct json *list = json_add_array(reply, "tasks");
    for (size_t i = 0; i < catalog_config(parts->catalog)->jobs.count; i++)
        if (!only_job ||
            strcmp(only_job, catalog_config(parts->catalog)->jobs.items[i]->spec.name) == 0)
            list_tasks(list, parts, catalog_config(parts->catalog)->jobs.items[i], state, &page);
    json_add_integer(reply, "total", page.total);
    http_reply(request, HTTP_OK, reply);
}

static void write_usage(struct json *list, const struct api_parts *parts, size_t index,
                        uint32_t node)
{
    const struct resource_config *resource = catalog_config(parts->catalog)->resources.items[index];
    struct usage usage = sched_usage(parts->sched, index, node);
    struct json *entry = json_add_object(list, NULL);
    json_add_string(entry, "resource", resource->spec.name);
    json_add_string(entry, "level",
                    resource->on_worker
                        ? "worker"
                        : catalog_config(parts->catalog)->levels.items[resource->spec.level]);
    json_add_string(entry, "node", tree_name(catalog_tree(parts->catalog), node));
    json_add_amount(entry, "limit", usage.limit);
    json_add_amount(entry, "used", usage.used);
    json_add_amount(entry, "waiting", usage.waiting);
    json_add_bool(entry, "over_limit", usage.used > usage.limit);
}

void api_resources(void *context, struct http_request *request)
{
    const struct api_parts *parts = context;
    struct json *reply = json_new_object();
    struct json *list = json_add_array(reply, "resources");
    for (size_t i = 0; i < catalog_config(parts->catalog)->resources.count; i++) {
        unsigned level = catalog_config(parts->catalog)->resources.items[i]->spec.level;
        for (uint32_t node = catalog_tree(parts->catalog)->level_start[level];
             node < catalog_tree(parts->catalog)->level_start[level + 1]; node++)
            if (!level || (catalog_tree(parts->catalog)->nodes[node].first_replica == node &&
                           sched_used(parts->sched, i, node)))
                write_usage(list, parts, i, node);
    }
    http_reply(request, HTTP_OK, reply);
}
