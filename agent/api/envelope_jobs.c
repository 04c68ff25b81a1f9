/* The envelope's handlers that show and edit jobs' settings. */
#include "agent/api/envelope.h"

#include "agent/config/edits.h"
#include "common/base/text.h"

/* A misspelt "env" holds secrets too. */
static bool may_hold_secrets(const struct json *member)
{
    return strncasecmp(member->key, "env", 3) == 0 ||
           suggest(member->key, (const char *const[]){"env", NULL}).best;
}

/* Finds or makes the element of the tree of errors that mirrors a value of the job. */
static struct json *element_for(struct json *errors, const struct job *job,
                                const struct json *value)
{
    if (value == job->source)
        return errors;
    size_t index = 0;
    for (const struct json *earlier = value->previous; earlier; earlier = earlier->previous)
        index++;
    char *key = value->key ? xstrdup(value->key) : xformat("%zu", index);
    struct json *element =
        json_object_at(json_object_at(element_for(errors, job, value->parent), "nested"), key);
    free(key);
    return element;
}

static void add_value(struct json *element, const struct job *job, const struct json *value)
{
    const struct json *top = value;
    while (top != job->source && top->parent != job->source)
        top = top->parent;
    if (json_get(element, "value") || (top != job->source && may_hold_secrets(top)))
        return;
    struct json *copy = json_add_copy(element, "value", value);
    JSON_EACH (member, value == job->source ? value : NULL)
        if (may_hold_secrets(member))
            json_free(json_get(copy, member->key));
}

static void write_errors(struct json *settings, const struct job *job)
{
    const struct json *given = json_get(job->source, "errors");
    if (job->problems.error_count == 1 && json_is(given, JSON_OBJECT) && given->count) {
        json_add_copy(settings, "errors", given);
        return;
    }
    for (size_t i = 0; i < job->problems.list.count; i++) {
        const struct problem *problem = &job->problems.list.items[i];
        if (!problem->is_error)
            continue;
        struct json *element = element_for(json_object_at(settings, "errors"), job, problem->value);
        if (problem->missing_key)
            json_add_string(json_object_at(element, "key_errors"), problem->missing_key,
                            problem->cause);
        else if (!json_get(element, "error"))
            json_add_string(element, "error", problem->cause);
        add_value(element, job, problem->value);
    }
    if (job_filter_failure(job) && !json_get(settings, "errors"))
        json_add_string(json_add_object(settings, "errors"), "error", job_filter_failure(job));
}

static void write_settings(struct json *settings, const struct job *job)
{
    static const char *const as_given[] = {
        "filters",
        "depends_on",
        "run_only_after_all_nodes_are_done_for",
        "run_only_after_fleet_is_done_for",
        "command",
        "exec",
        "cancel",
        "cwd",
        "user",
        "timeout_sec",
        "kill_signal",
        "reserve_after_sec",
        "create_time",
        "modify_time",
        "version_id",
        "host_placement",
        "level_for_host_placement",
    };
    const struct config *config = job->config;
    json_add_bool(settings, "enabled", job->enabled);
    json_add_string(settings, "owner", job->owner);
    json_add_string(settings, "level_for_tasks", config_level_name(config, job->spec.level));
    json_add_number(settings, "priority", job->spec.priority);
    if (job->task_config)
        json_add_copy(settings, "config", job->task_config);
    else
        json_add_object(settings, "config");
    job_rules_write(&job->rules, settings);
    for (size_t i = 0; i < config->resources.count; i++) {
        struct json *demands = json_object_at(settings, "resources");
        if (!json_get(demands, config->resources.items[i]->spec.name))
            json_add_amount(demands, config->resources.items[i]->spec.name, job->spec.demands[i]);
    }
    JSON_EACH (demand, json_get(job->source, "resources"))
        if (demand->key && config_find_shared(config, demand->key))
            json_add_copy(json_object_at(settings, "resources"), demand->key, demand);
    for (size_t i = 0; i < COUNT_OF(as_given); i++) {
        const struct json *value = json_get(job->source, as_given[i]);
        value =
            value || strcmp(as_given[i], "filters") != 0 ? value : json_get(job->source, "filter");
        if (value)
            json_add_copy(settings, as_given[i], value);
    }
    write_errors(settings, job);
}

void call_jobs(struct call *call)
{
    const struct config *config = catalog_config(call->parts->catalog);
    struct json *data = json_add_object(call->answer, "data");
    for (size_t i = 0; i < config->jobs.count; i++)
        if (call_selects(call, "jobs", config->jobs.items[i]->spec.name))
            write_settings(json_add_object(data, config->jobs.items[i]->spec.name),
                           config->jobs.items[i]);
}

/* The job's name, or NULL after failing the call. */
static const char *editable_job(struct call *call)
{
    const char *name = call_string(call, "job_id");
    if (!name)
        return NULL;
    if (!catalog_config(call->parts->catalog)->daemon.allow_job_edits)
        call_fail(
            call,
            "job edits are off, since a job runs code; set agent.allow_job_edits to allow them");
    else if (!call->trusted)
        call_fail(call, "job edits over TCP need a token; start the agent with --token-file");
    else if (job_name_fault(name))
        call_fail(call, "%s", job_name_fault(name));
    return call->problems.error_count ? NULL : name;
}

static void edit(struct call *call, const char *name, const struct json *job, const char *answer)
{
    const struct api_parts *parts = call->parts;
    struct error error;
    if (!edits_store(catalog_config(parts->catalog)->daemon.data_dir, name, job, &error)) {
        call_fail(call, "%s", error.text);
        return;
    }
    log_info("job \"%s\" was %s through the API", name, answer);
    const char *refusal = catalog_reload(parts->catalog);
    if (refusal)
        call_fail(call, "the edit is stored, but waits until the config is mended: %s", refusal);
    json_add_string(call->answer, "data", answer);
}

/* A mistake must not replace a job that works. */
static bool check_job(struct call *call, const char *name, const struct json *definition)
{
    const struct config *config = catalog_config(call->parts->catalog);
    char *key = xformat(JOB_PREFIX "%s", name);
    struct json *source = json_add_copy(NULL, key, definition);
    struct job *job = job_read(config, source, config->host);
    for (size_t i = 0; i < job->problems.list.count; i++)
        if (job->problems.list.items[i].is_error)
            call_fail(call, "the job is invalid, and was not saved: %s",
                      job->problems.list.items[i].cause);
    if (config->jobs.count >= REPORT_MAX_JOBS && !config_find_job(config, name))
        call_fail(call, "there would be more jobs than the limit of 4,096");
    job_free(job);
    json_free(source);
    free(key);
    return !call->problems.error_count;
}

void call_save_job(struct call *call)
{
    const char *name = editable_job(call);
    const struct json *job =
        name ? read_object(&call->problems, read_required(&call->problems, call->parameters, "job"))
             : NULL;
    if (job && check_job(call, name, job))
        edit(call, name, job, "saved");
}

void call_delete_job(struct call *call)
{
    const char *name = editable_job(call);
    if (name && !config_find_job(catalog_config(call->parts->catalog), name))
        call_fail(call, "Unknown job %s", name);
    else if (name)
        edit(call, name, NULL, "deleted");
}
