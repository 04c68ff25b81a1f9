/* The routes that show the agent's present state. */
#include "agent/api/api.h"

#include "common/base/clock.h"

#include <math.h>
#include <unistd.h>

void api_throttles(void *context, struct http_request *request)
{
    const struct agent *agent = context;
    struct json *reply = json_new_object();
    struct json *list = json_add_array(reply, "throttles");
    for (size_t i = 0; i < agent->throttles.list.count; i++) {
        const struct throttle *throttle = agent->throttles.list.items[i];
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
            json_add_string(entry, "resource",
                            agent->config->resources.items[spec->resource]->spec.name);
            json_add_amount(entry, "limit", throttle_limit(throttle));
        }
    }
    http_reply(request, HTTP_OK, reply);
}

void api_agent(void *context, struct http_request *request)
{
    const struct agent *agent = context;
    struct json *reply = json_new_object();
    json_add_string(reply, "name", agent->config->daemon.name);
    json_add_string(reply, "version", PACKAGE_VERSION);
    json_add_integer(reply, "pid", getpid());
    json_add_integer(reply, "upgrades", agent->upgrade.count);
    json_add_bool(reply, "upgrading", agent->upgrade.checking || agent->phase == PHASE_UPGRADING);
    json_add_string(reply, "upgrade_error", agent->upgrade.error);
    json_add_string(reply, "cgroup", runner_cgroup(agent->runner));
    http_reply(request, HTTP_OK, reply);
}

static void write_task(struct json *list, const struct agent *agent, const char *job,
                       const char *node, struct task_view view)
{
    const struct status *status = ledger_get(&agent->ledger, job, node);
    const struct task *task = view.state == TASK_RUNNING ? task_find(agent, job, node) : NULL;
    struct json *entry = json_add_object(list, NULL);
    json_add_string(entry, "job", job);
    json_add_string(entry, "node", node);
    json_add_string(entry, "state", state_name(view.state));
    if (view.in_job && !view.feasible && view.state != TASK_DONE && view.state != TASK_FAILED &&
        !task)
        json_add_bool(entry, "infeasible", true);
    if (task)
        json_add_integer(entry, "start_time", task->started_wall_ms / 1000);
    if (task && task->keeper && runner_is_stuck(task->keeper))
        json_add_bool(entry, "stuck", true);
    if (!status)
        return;
    json_add_integer(entry, "attempts", status->attempts);
    status_add_data(entry, status);
    if (view.state == TASK_BACKOFF)
        json_add_number(
            entry, "retry_in_sec",
            (double)(sched_due(sched_find_job(agent->sched, job), node) - clock_now_ms()) / 1000);
    if (status->message)
        json_add_string(entry, "message", status->message);
}

/* state is NULL for any. Running tasks come first, since those outside the job are listed too. */
static void list_tasks(struct json *list, const struct agent *agent, const struct job *job,
                       const char *state, struct page *page)
{
    const struct tree *tree = agent->tree;
    const struct sched_job *tasks = sched_find_job(agent->sched, job->spec.name);
    const struct task *task;
    TAILQ_FOREACH (task, &agent->tasks, link)
        if (task->run->job == tasks && (!state || strcmp(state, "running") == 0) &&
            page_takes_next(page))
            write_task(list, agent, job->spec.name, run_node(task->run),
                       sched_task(agent->sched, tasks, run_node(task->run)));
    for (uint32_t name = 0; name < tree->names.count; name++) {
        struct task_view view = sched_task_at(agent->sched, tasks, tree->first_by_name[name]);
        if (view.in_job && view.state != TASK_RUNNING &&
            (!state || strcmp(state, state_name(view.state)) == 0) && page_takes_next(page))
            write_task(list, agent, job->spec.name, map_key(&tree->names, name), view);
    }
}

void api_tasks(void *context, struct http_request *request)
{
    const struct agent *agent = context;
    const char *only_job = http_parameter(request, "job");
    const char *state = http_parameter(request, "state");
    enum task_state unused;
    struct page page;
    if (!http_page(request, &page) || (only_job && !api_find_job(agent, request, only_job)))
        return;
    if (state && !state_from_name(state, &unused)) {
        http_fail(request, HTTP_BADREQUEST,
                  "\"state\" must be waiting, running, backoff, failed or done");
        return;
    }
    struct json *reply = json_new_object();
    struct json *list = json_add_array(reply, "tasks");
    for (size_t i = 0; i < agent->config->jobs.count; i++)
        if (!only_job || strcmp(only_job, agent->config->jobs.items[i]->spec.name) == 0)
            list_tasks(list, agent, agent->config->jobs.items[i], state, &page);
    json_add_integer(reply, "total", page.total);
    http_reply(request, HTTP_OK, reply);
}

static void write_usage(struct json *list, const struct agent *agent, size_t index, uint32_t node)
{
    const struct resource_config *resource = agent->config->resources.items[index];
    struct usage usage = sched_usage(agent->sched, index, node);
    struct json *entry = json_add_object(list, NULL);
    json_add_string(entry, "resource", resource->spec.name);
    json_add_string(entry, "level",
                    resource->on_worker ? "worker"
                                        : agent->config->levels.items[resource->spec.level]);
    json_add_string(entry, "node", tree_name(agent->tree, node));
    json_add_amount(entry, "limit", usage.limit);
    json_add_amount(entry, "used", usage.used);
    json_add_amount(entry, "waiting", usage.waiting);
    json_add_bool(entry, "over_limit", usage.used > usage.limit);
}

void api_resources(void *context, struct http_request *request)
{
    const struct agent *agent = context;
    struct json *reply = json_new_object();
    struct json *list = json_add_array(reply, "resources");
    for (size_t i = 0; i < agent->config->resources.count; i++) {
        unsigned level = agent->config->resources.items[i]->spec.level;
        for (uint32_t node = agent->tree->level_start[level];
             node < agent->tree->level_start[level + 1]; node++)
            if (!level || (agent->tree->nodes[node].first_replica == node &&
                           sched_used(agent->sched, i, node)))
                write_usage(list, agent, i, node);
    }
    http_reply(request, HTTP_OK, reply);
}
