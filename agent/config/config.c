/* Loads the config: merges its layers, then reads the settings and each job. */
#include "agent/config/config.h"

#include "agent/config/central.h"
#include "agent/config/edits.h"
#include "agent/config/lookalikes.h"
#include "common/base/hash.h"
#include "common/fleet/report.h"
#include "common/net/token.h"

/* A task that reports `incomplete` at once must not make the agent spin. */
enum { LEAST_WORKING_WAIT_MS = 50 };

static bool is_job_config(const struct json *value)
{
    const struct json *job = value->parent;
    return strcmp(value->key, "config") == 0 && job->key &&
           text_starts_with(job->key, JOB_PREFIX) && !job->parent->parent;
}

/* The files alone say where the data directory is, and so where the other layers are. */
static bool read_daemon_settings(struct config *config, const struct config_inputs *inputs,
                                 struct problems *problems)
{
    struct problems repeated_later = {0};
    struct json *files =
        layers_merge(&config->layers, config->layers.list.count, is_job_config, &repeated_later);
    problems_free(&repeated_later);
    const struct json *started = inputs->running ? inputs->running->daemon.source : NULL;
    daemon_settings_read(&config->daemon, json_get(files, "agent"), inputs->flags, started,
                         inputs->host, problems);
    json_free(files);
    return !problems->error_count;
}

static bool is_defined_by(const struct config *config, size_t base_layers, const char *key)
{
    for (size_t i = 0; i < base_layers; i++)
        if (json_get(config->layers.list.items[i].document, key))
            return true;
    return false;
}

/* A misspelt owner still makes it a job, though an invalid one. */
static bool has_owner(const struct json *job)
{
    JSON_EACH (member, job)
        if (strcmp(member->key, "owner") == 0 ||
            suggest(member->key, (const char *const[]){"owner", NULL}).best)
            return true;
    return false;
}

/* If it names a job that exists, it is an override, and may be what narrows or disables that job.
 */
static void report_job_key(const struct config *config, const struct json *member,
                           struct problems *problems)
{
    const char *name = member->key + strlen("bistro_job");
    char *meant = xformat(JOB_PREFIX "%s", name + strspn(name, "->=:._ "));
    if (json_get(config->merged, meant))
        problem_at_key(problems, member, true, "unknown key \"%s\"; did you mean \"%s\"?",
                       member->key, meant);
    else
        problem_at_key(problems, member, false,
                       "unknown key \"%s\" is ignored; a job's key is \"" JOB_PREFIX "NAME\"",
                       member->key);
    free(meant);
}

static struct suggestion suggest_other_job(const struct config *config, const struct json *job)
{
    struct suggestion near = {.word = job->key + strlen(JOB_PREFIX)};
    JSON_EACH (member, config->merged)
        if (member != job && text_starts_with(member->key, JOB_PREFIX))
            suggestion_offer(&near, member->key + strlen(JOB_PREFIX));
    return near;
}

/* base_layers is the number of layers that come before the drop-ins. */
static void drop_non_jobs(struct config *config, size_t base_layers, struct problems *problems)
{
    static const char *const keys[] = {"agent", "bistro_settings", "$schema", NULL};
    for (struct json *member = config->merged->first, *next; member; member = next) {
        next = member->next;
        if (!text_starts_with(member->key, JOB_PREFIX)) {
            if (strncasecmp(member->key, "bistro_job", strlen("bistro_job")) == 0)
                report_job_key(config, member, problems);
            else if (strcmp(member->key, keys[0]) != 0 && strcmp(member->key, keys[1]) != 0 &&
                     strcmp(member->key, keys[2]) != 0)
                read_unknown_key(problems, member, keys, top_lookalikes);
        } else if (member->type != JSON_OBJECT) {
            problem_warning(problems, member, "\"%s\" is not an object, so there is no such job",
                            member->key);
            json_free(member);
        } else if (!has_owner(member) && !is_defined_by(config, base_layers, member->key)) {
            problem_at_key(problems, member, false,
                           "\"%s\" has no \"owner\", so it is taken for an override of a job that "
                           "no longer exists, and dropped%s",
                           member->key, suggest_other_job(config, member).hint);
            json_free(member);
        }
    }
}

static bool merge_layers(struct config *config, const struct config_inputs *inputs,
                         struct problems *problems)
{
    if (!layers_read(&config->layers, inputs->flags->config_path,
                     inputs->running ? &inputs->running->layers : NULL, problems) ||
        !read_daemon_settings(config, inputs, problems) ||
        !central_add_layers(inputs->central, &config->daemon, &config->layers, problems))
        return false;
    struct problems repeated_later = {0};
    struct json *written =
        layers_merge(&config->layers, config->layers.list.count, is_job_config, &repeated_later);
    bool has_defaults = config_add_database_defaults(config, written, problems);
    json_free(written);
    problems_free(&repeated_later);
    config->merged =
        layers_merge(&config->layers, config->layers.list.count, is_job_config, problems);
    config_add_database_nodes(json_get(config->merged, "bistro_settings"));
    drop_non_jobs(config, has_defaults + 1 + config->daemon.config_commands.count, problems);
    return edits_apply(config, problems);
}

static void read_policy(struct config *config, const struct json *value, struct problems *problems)
{
    struct strings names = {0};
    for (size_t i = 0; policies[i]; i++)
        strings_add(&names, policies[i]->name);
    unsigned index = 0;
    read_choice(problems, value, (const char *const *)names.items, &index);
    config->policy = policies[index];
    strings_free(&names);
}

static void read_settings(struct config *config, const struct config_inputs *inputs,
                          struct problems *problems)
{
    static const char *const keys[] = {
        "enabled",
        "working_wait",
        "idle_wait",
        "scheduler",
        "database",
        "nodes",
        "node_order",
        "partition",
        "resources",
        "shared_resources",
        "node_resources_override",
        "worker_resources_override",
        "worker_resources_overrides",
        "physical_resources",
        "throttles",
        "remote_worker_selector",
        "CAUTION_exit_initial_wait_before_timestamp",
        JOB_RULE_KEYS,
        NULL,
    };
    static const char *const selectors[] = {"roundrobin", "busiest", NULL};
    const struct json *settings =
        read_guarded_record(problems, read_required(problems, config->merged, "bistro_settings"),
                            keys, settings_lookalikes);
    config->enabled = true;
    read_bool(problems, json_get(settings, "enabled"), &config->enabled);
    if (settings && inputs->flags->bistro_style && !json_get(settings, "enabled"))
        problem_error(problems, settings,
                      "\"enabled\" is not set: Bistro would run nothing, and this agent would run "
                      "everything; add \"enabled\": true or false to bistro_settings");
    config->working_wait_ms = 500;
    read_seconds(problems, json_get(settings, "working_wait"), 0, &config->working_wait_ms);
    if (config->working_wait_ms < LEAST_WORKING_WAIT_MS)
        config->working_wait_ms = LEAST_WORKING_WAIT_MS;
    read_policy(config, json_get(settings, "scheduler"), problems);

    /* These mean nothing without passes and remote workers, but a mistake in them still is one. */
    int64_t unused_time;
    unsigned unused_choice;
    read_seconds(problems, json_get(settings, "idle_wait"), 0, &unused_time);
    read_choice(problems, json_get(settings, "remote_worker_selector"), selectors, &unused_choice);
    read_integer(problems, json_get(settings, "CAUTION_exit_initial_wait_before_timestamp"),
                 INT64_MIN, INT64_MAX, &unused_time);

    const struct daemon_settings *daemon = &config->daemon;
    config->plan =
        plan_read(settings,
                  &(struct plan_settings){daemon->name, daemon->max_nodes, daemon->nodes_update_ms,
                                          daemon->nodes_retry_ms},
                  problems);
    config->plan_hash = config->plan->hash;
    config->time_levels = config->plan->time_levels;
    config->longest_splay = config->plan->longest_splay;
    strings_add_all(&config->levels, &config->plan->levels);
    config_read_database(config, settings, problems);
    config_read_resources(config, settings, inputs->host, problems);
    config_read_shared(config, json_get(settings, "shared_resources"), problems);
    config_read_throttles(config, json_get(settings, "throttles"), problems);
    job_rules_init(&config->rules, (unsigned)config->levels.count - 1,
                   daemon->kill_job_if_disabled);
    job_rules_read(&config->rules, settings, &config->levels, problems);
}

static bool read_jobs(struct config *config, struct host *host, struct problems *problems)
{
    size_t count = 0;
    JSON_EACH (member, config->merged) {
        if (text_starts_with(member->key, JOB_PREFIX) && ++count > REPORT_MAX_JOBS) {
            problem_at_key(problems, member, true, "there are more jobs than the limit of 4,096");
            return false;
        }
    }
    JSON_EACH (member, config->merged) {
        if (text_starts_with(member->key, JOB_PREFIX)) {
            struct job *job = job_read(config, member, host);
            ARRAY_PUSH(config->jobs, job);
            map_put(&config->jobs_by_name, job->spec.name, job);
        }
    }
    jobs_check_dependencies(config);
    config_check_throttles(config, problems);
    for (size_t i = 0; i < config->jobs.count; i++)
        job_conclude(config->jobs.items[i], problems);
    return true;
}

static void drop_urls(struct json *value)
{
    json_free(json_get(value, "url"));
    for (struct json *child = value->first; child; child = child->next)
        drop_urls(child);
}

/* Leaves out the daemon's own settings, which differ from host to host, the jobs' secrets, and the
 * database's URL, which may hold a password. */
static uint64_t hash_config(const struct config *config)
{
    struct json *settings = json_add_copy(NULL, NULL, json_get(config->merged, "bistro_settings"));
    if (config->database) {
        json_free(json_get(settings, "database"));
        drop_urls(settings);
    }
    uint64_t hash = json_hash(settings);
    json_free(settings);
    for (size_t i = 0; i < config->jobs.count; i++)
        hash += hash_text(config->jobs.items[i]->hash, config->jobs.items[i]->spec.name);
    return hash;
}

/* ok says whether it has its merged form. Frees it on failure. */
static struct config *read_merged(struct config *config, bool ok,
                                  const struct config_inputs *inputs, struct problems *problems)
{
    config->host = inputs->host;
    if (ok)
        read_settings(config, inputs, problems);
    if (!ok || problems->error_count || !read_jobs(config, inputs->host, problems)) {
        config_free(config);
        return NULL;
    }
    config->hash = hash_config(config);
    problems_collect(problems, false, &config->warnings);
    return config;
}

static struct config *load(const struct config_inputs *inputs, struct problems *problems)
{
    struct config *config = xcalloc(1, sizeof *config);
    return read_merged(config, merge_layers(config, inputs, problems), inputs, problems);
}

struct config *config_recall(const char *merged, const char *settings, const struct strings *paths,
                             const struct config_inputs *inputs, struct problems *problems)
{
    static const char origin[] = "the config from before the upgrade";
    struct config *config = xcalloc(1, sizeof *config);
    struct error error;
    for (size_t i = 0; i < paths->count; i++)
        ARRAY_PUSH(config->layers.list, (struct layer){.path = xstrdup(paths->items[i])});
    struct json *section = json_parse(settings, strlen(settings), origin, &error);
    config->merged = section ? json_parse(merged, strlen(merged), origin, &error) : NULL;
    if (config->merged)
        daemon_settings_read(&config->daemon, section, inputs->flags, NULL, inputs->host, problems);
    else
        problem_error(problems, NULL, "%s", error.text);
    json_free(section);
    return read_merged(config, !problems->error_count, inputs, problems);
}

/* A value's place points to its layer's path, so the copy's must point to its own. */
static void move_places(struct json *value, const struct layers *from, const struct layers *to)
{
    for (size_t i = 0; i < from->list.count; i++) {
        if (value->place.file == from->list.items[i].path)
            value->place.file = to->list.items[i].path;
        if (value->key_place.file == from->list.items[i].path)
            value->key_place.file = to->list.items[i].path;
    }
    for (struct json *child = value->first; child; child = child->next)
        move_places(child, from, to);
}

struct config *config_read_again(const struct config *config, const struct config_inputs *inputs,
                                 struct problems *problems)
{
    struct config *again = xcalloc(1, sizeof *again);
    for (size_t i = 0; i < config->layers.list.count; i++)
        ARRAY_PUSH(again->layers.list,
                   (struct layer){.path = xstrdup(config->layers.list.items[i].path),
                                  .zero_bytes = config->layers.list.items[i].zero_bytes});
    again->merged = json_add_copy(NULL, NULL, config->merged);
    again->keys = config->keys;
    daemon_settings_read(&again->daemon, config->daemon.source, inputs->flags, NULL, inputs->host,
                         problems);
    move_places(again->merged, &config->layers, &again->layers);
    move_places(again->daemon.source, &config->layers, &again->layers);
    again = read_merged(again, !problems->error_count, inputs, problems);
    if (again) {
        strings_free(&again->warnings);
        strings_add_all(&again->warnings, &config->warnings);
    }
    return again;
}

struct config *config_load(const struct config_inputs *inputs, struct problems *problems)
{
    struct config *config = load(inputs, problems);
    struct error failure;
    if (!config)
        problems_summarize(problems, &failure);
    if (!central_conclude(inputs->central, config ? NULL : failure.text))
        return config;
    /* A bad output from a central source must not keep local edits from taking effect. */
    problems_free(problems);
    return load(inputs, problems);
}

bool config_load_secrets(struct config *config, bool at_start, struct error *error)
{
    return (!at_start || token_check(config->daemon.token_file, error)) &&
           keys_load(config->daemon.key_file, &config->keys, error);
}

void config_free(struct config *config)
{
    if (!config)
        return;
    for (size_t i = 0; i < config->jobs.count; i++)
        job_free(config->jobs.items[i]);
    for (size_t i = 0; i < config->resources.count; i++) {
        struct resource_spec *spec = &config->resources.items[i]->spec;
        for (size_t j = 0; j < spec->overrides.count; j++)
            free(spec->overrides.items[j].node);
        ARRAY_FREE(spec->overrides);
        strings_free(&spec->ids);
        free(spec->name);
        free(spec);
    }
    for (size_t i = 0; i < config->throttles.count; i++)
        throttle_spec_free(&config->throttles.items[i]);
    ARRAY_FREE(config->throttles);
    ARRAY_FREE(config->jobs);
    ARRAY_FREE(config->resources);
    ARRAY_FREE(config->shared);
    map_free(&config->jobs_by_name, NULL);
    job_rules_free(&config->rules);
    plan_free(config->plan);
    json_free(config->database);
    strings_free(&config->levels);
    strings_free(&config->warnings);
    daemon_settings_free(&config->daemon);
    json_free(config->merged);
    layers_free(&config->layers);
    free(config);
}

const struct job *config_find_job(const struct config *config, const char *name)
{
    return map_get(&config->jobs_by_name, name);
}

void config_keep_jobs(const struct config *config, struct map *jobs, void (*free_value)(void *))
{
    for (uint32_t i = jobs->count; i-- > 0;) {
        if (config_find_job(config, map_key(jobs, i)))
            continue;
        void *value = map_remove(jobs, map_key(jobs, i));
        if (free_value)
            free_value(value);
    }
}

struct suggestion config_suggest_job(const struct config *config, const char *name)
{
    struct suggestion near = {.word = name};
    for (size_t i = 0; i < config->jobs.count; i++)
        suggestion_offer(&near, config->jobs.items[i]->spec.name);
    return near;
}

const char *config_level_name(const struct config *config, unsigned level)
{
    return level < config->levels.count ? config->levels.items[level] : "worker";
}

bool config_names_this_host(const struct config *config, struct host *host, const char *name)
{
    return strcmp(name, config->daemon.name) == 0 || strcmp(name, host_name(host)) == 0 ||
           strcmp(name, host_fqdn(host)) == 0;
}
