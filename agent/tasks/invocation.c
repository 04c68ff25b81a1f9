#include "agent/tasks/invocation.h"

#include "agent/config/placeholders.h"
#include "nodesrc/database.h"

#include <ctype.h>
#include <inttypes.h>

static void add_resources_by_node(struct json *argument, const struct job *job,
                                  const struct run *run)
{
    struct json *by_node = json_add_object(argument, "resources_by_node");
    for (size_t i = 0; i < job->config->resources.count; i++) {
        const struct resource_spec *resource = &job->config->resources.items[i]->spec;
        if (resource->level >= run->path.count)
            continue;
        struct json *demands = json_object_at(by_node, run->path.items[resource->level]);
        if (!json_get(demands, resource->name))
            json_add_amount(demands, resource->name, job->spec.demands[i]);
    }
}

static void add_previous_status(struct json *argument, const struct status *previous)
{
    struct json *status = json_add_object(argument, "prev_status");
    json_add_integer(status, "result_bits", previous->bits);
    json_add_integer(status, "time", previous->time);
    if (previous->bits & BIT_BACKOFF && previous->delay)
        json_add_integer(status, "backoff_duration", previous->delay);
    status_add_data(status, previous);
}

/* By resource name. Two levels may share a name; then their IDs are listed together, top first. */
static struct json *collect_ids(const struct run *run)
{
    struct json *by_resource = json_new_object();
    for (size_t i = 0; i < run->holdings.count; i++) {
        const struct holding *holding = &run->holdings.items[i];
        for (size_t j = 0; j < holding->ids.count; j++) {
            struct json *list = json_get(by_resource, holding->resource_name);
            json_add_string(list ? list : json_add_array(by_resource, holding->resource_name), NULL,
                            holding->ids.items[j]);
        }
    }
    return by_resource;
}

static char *protocol_argument(const struct job *job, const struct run *run,
                               const struct status *previous, const struct json *ids)
{
    struct json *argument = json_new_object();
    json_add_string(argument, "id", job->spec.name);
    if (job->task_config)
        json_add_copy(argument, "config", job->task_config);
    else
        json_add_object(argument, "config");
    json_add_strings(argument, "path_to_node", &run->path);
    add_resources_by_node(argument, job, run);
    if (ids->count)
        json_add_copy(argument, "resource_ids", ids);
    json_add_string(argument, "worker_node", run->path.items[0]);
    json_add_string(argument, "worker_host", host_fqdn(job->host));
    if (previous)
        add_previous_status(argument, previous);
    char *text = json_to_text(argument);
    json_free(argument);
    return text;
}

static char *ids_variable(const struct json *list)
{
    struct buf variable = {0};
    buf_add_text(&variable, "BISTRO_IDS_");
    for (const char *at = list->key; *at; at++)
        buf_add_char(&variable,
                     (char)(isalnum((unsigned char)*at) ? toupper((unsigned char)*at) : '_'));
    JSON_EACH (id, list)
        buf_format(&variable, "%c%s", id->previous ? ',' : '=', id->text);
    return buf_take(&variable);
}

static void expand_all(struct strings *argv, const struct strings *words, const struct job *job,
                       const struct run *run)
{
    for (size_t i = 0; i < words->count; i++)
        strings_take(argv, placeholders_expand(job, words->items[i], run));
}

/* In the environment, where other users cannot read a password. This frees it. */
static void add_request(struct launch *launch, struct json *request, const char *guard)
{
    if (guard)
        json_add_string(request, "priority_socket", guard);
    char *text = json_to_text(request);
    strings_take(&launch->env, xformat("BISTRO_SQL=%s", text));
    free(text);
    json_free(request);
}

static void add_sql_program(struct launch *launch, const struct job *job, const struct run *run,
                            int64_t restart, const char *guard)
{
    struct json *request =
        job_sql_request(job, run_node(run), job->schedule.kind ? run->period : 0);
    if (restart)
        json_add_integer(request, "restart", restart);
    add_request(launch, request, guard);
    strings_take(&launch->argv, database_program());
    strings_add(&launch->argv, "run");
    launch->search_path = true;
}

/* bistro-sql sets the client's variables, and then starts the program. */
static void put_behind_bistro_sql(struct strings *argv, const char *mode, bool search_path)
{
    struct strings whole = {0};
    strings_take(&whole, database_program());
    strings_add(&whole, mode);
    for (size_t i = 0; i < argv->count; i++)
        strings_take(&whole,
                     xformat("%s%s", i || search_path || strchr(argv->items[0], '/') ? "" : "./",
                             argv->items[i]));
    strings_free(argv);
    *argv = whole;
}

static void add_client_variables(struct launch *launch, const struct job *job,
                                 const struct run *run, const char *guard)
{
    unsigned level = job->config->database_level;
    if (!level || job->spec.level < level)
        return;
    /* Nodes of other sources may lie below a database's, and below a table's. */
    const char *node = run->path.items[level];
    const char *table = job->spec.level > level ? run->path.items[level + 1] : "";
    bool is_table = strncmp(table, node, strlen(node)) == 0 && table[strlen(node)] == '.';
    struct json *request = database_request(job->config->database, is_table ? table : node);
    json_add_string(request, "job", job->spec.name);
    struct json *keep = json_add_array(request, "keep");
    for (size_t i = 0; i < job->env.count; i++) {
        char *name = xstrndup(job->env.items[i], strcspn(job->env.items[i], "="));
        json_add_string(keep, NULL, name);
        free(name);
    }
    add_request(launch, request, guard);
    put_behind_bistro_sql(&launch->argv, guard ? "escort" : "exec", launch->search_path);
    if (launch->cancel.count)
        put_behind_bistro_sql(&launch->cancel, "exec", true);
    launch->search_path = true;
}

struct launch invocation_build(const struct job *job, const struct run *run,
                               const struct status *previous, int64_t restart, const char *guard)
{
    const struct daemon_settings *daemon = &job->config->daemon;
    struct launch launch = {
        .search_path = job->exec.count > 0,
        .status_pipe = !job->exec.count,
        .cwd =
            job->cwd ? xstrdup(job->cwd) : xformat("%s/jobs/%s", daemon->data_dir, job->spec.name),
        .own_cwd = !job->cwd,
        .user = job->user ? xstrdup(job->user) : NULL,
        .end_leftovers = !job->rules.use_canary_pipe,
        .timeout_ms = job->timeout_ms,
        .kill_wait_ms = job->rules.kill_wait_ms,
        .log_bytes = daemon->log_bytes_per_run,
        .kill_signal = job->kill_signal,
        .nice = (int)job->nice,
        .io_priority = job->io_priority,
    };
    struct json *ids = collect_ids(run);
    if (job->sql.count)
        add_sql_program(&launch, job, run, restart, guard);
    if (launch.status_pipe) {
        strings_add_all(&launch.argv, &job->command);
        strings_add(&launch.argv, run_node(run));
        strings_take(&launch.argv, xformat("/dev/fd/%d", STATUS_FD));
        strings_take(&launch.argv, protocol_argument(job, run, previous, ids));
    }
    expand_all(&launch.argv, &job->exec, job, run);
    expand_all(&launch.cancel, &job->cancel, job, run);
    if (!job->sql.count)
        add_client_variables(&launch, job, run, guard);

    strings_take(&launch.env, xformat("PWD=%s", launch.cwd));
    strings_add_all(&launch.env, &job->env);
    strings_take(&launch.env, xformat("BISTRO_JOB=%s", job->spec.name));
    strings_take(&launch.env, xformat("BISTRO_NODE=%s", run_node(run)));
    strings_take(&launch.env,
                 xformat("BISTRO_ATTEMPT=%" PRId64, previous ? previous->attempts + 1 : 1));
    if (job->schedule.kind)
        strings_take(&launch.env, xformat("BISTRO_SCHEDULED=%" PRId64, run->period));
    JSON_EACH (list, ids)
        strings_take(&launch.env, ids_variable(list));
    json_free(ids);
    return launch;
}
