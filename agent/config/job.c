/* Reads a job: its name, its place in the schedule, and the nodes that it is for. */
#include "agent/config/config.h"

#include "agent/config/lookalikes.h"
#include "common/base/hash.h"
#include "common/base/text.h"
#include "nodesrc/database.h"

#include <limits.h>

static const char *const keys[] = {
    "owner",
    "enabled",
    "priority",
    "resources",
    "filters",
    "filter",
    "depends_on",
    "run_only_after_all_nodes_are_done_for",
    "run_only_after_fleet_is_done_for",
    "reserve_after_sec",
    "host_placement",
    "level_for_host_placement",
    "create_time",
    "modify_time",
    "version_id",
    "errors",
    "command",
    "exec",
    "sql",
    "tables",
    "run_on",
    "checkpoint",
    "if_changed",
    "chunk_sec",
    "rest_ratio",
    "server_priority",
    "lock_timeout_sec",
    "config",
    "env",
    "cwd",
    "user",
    "timeout_sec",
    "kill_signal",
    "cancel",
    "nice",
    "ionice",
    "cpu_max",
    "memory_max",
    "io_max",
    "schedule",
    "accept_vanished",
    "windows",
    "on_window_close",
    "pause_after_failures",
    JOB_RULE_KEYS,
    NULL,
};

const char *job_name_fault(const char *name)
{
    if (!*name)
        return "a job's name cannot be empty";
    if (strlen(name) > NAME_MAX)
        return "a job's name is also a folder's, so its limit is 255 bytes";
    if (strchr(name, '/') || strcmp(name, ".") == 0 || strcmp(name, "..") == 0)
        return "a job's name is also a folder's, so it cannot be . or .. or hold a /";
    for (; *name; name++)
        if ((unsigned char)*name < 0x20 || *name == 0x7f)
            return "a job's name cannot hold a control character";
    return NULL;
}

static bool admits(const struct job_spec *spec, const struct tree *tree, uint32_t node)
{
    return bitset_has(&((const struct job *)spec)->admitted, node);
}

static bool is_choosy(const struct job *job)
{
    for (size_t level = 0; level < job->config->levels.count; level++)
        if (job->filters[level])
            return true;
    return job->placed_elsewhere || job->placement_level || job->tables.count ||
           job_is_out_of_role(job);
}

static bool takes_table(const struct job *job, const char *node)
{
    for (size_t i = 0; i < job->tables.count; i++)
        if (database_table_matches(job->tables.items[i], node))
            return true;
    return false;
}

bool job_takes_node(const struct job *job, const struct tree *tree, uint32_t node)
{
    return !job_is_out_of_role(job) && job_takes_node_in_its_role(job, tree, node);
}

bool job_takes_node_in_its_role(const struct job *job, const struct tree *tree, uint32_t node)
{
    unsigned level = tree->nodes[node].level;
    if (job->placed_elsewhere ||
        (job->tables.count && level == job->spec.level && !takes_table(job, tree_name(tree, node))))
        return false;
    if (level && level == job->placement_level &&
        !config_names_this_host(job->config, job->host, tree_name(tree, node)))
        return false;
    return !job->filters[level] ||
           filter_passes(job->filters[level], tree_name_in_turn(tree, node), tree_tags(tree, node));
}

bool job_reaches(const struct job *job, const struct tree *tree, uint32_t node)
{
    if (tree->nodes[node].level > job->spec.level || job->spec.level > MAX_LEVELS)
        return false;
    if (job->spec.admits)
        return admits(&job->spec, tree, node);
    while (node != NO_NODE && tree->nodes[node].enabled)
        node = tree->nodes[node].parent;
    return node == NO_NODE;
}

bool job_has_tasks_below(const struct job *job, const struct tree *tree, const char *name)
{
    for (uint32_t node = tree_find_anywhere(tree, name); node != NO_NODE;
         node = tree->nodes[node].next_namesake)
        if (tree->nodes[node].level < job->spec.level && job_reaches(job, tree, node))
            return true;
    return false;
}

const char *job_filter_failure(const struct job *job)
{
    for (size_t level = 0; level < COUNT_OF(job->filters); level++)
        if (filter_failure(job->filters[level]))
            return filter_failure(job->filters[level]);
    return NULL;
}

static void read_filters(struct job *job)
{
    const struct strings *levels = &job->config->levels;
    struct problems *problems = &job->problems;
    JSON_EACH (value,
               read_object(problems, read_either(problems, job->source, "filters", "filter"))) {
        unsigned level;
        if (!level_find(levels, value->key, value, problems, &level))
            continue;
        job->filters[level] = filter_read(value, job->spec.name, problems);
        if (level > job->rules.level && level < levels->count)
            problem_at_key(problems, value, false,
                           "this filter does nothing: \"%s\" is below the level of the job's tasks",
                           value->key);
    }
    struct filter *worker = job->filters[levels->count];
    job->placed_elsewhere = worker && !filter_passes(worker, job->config->daemon.name, NULL);
}

static void read_placement(struct job *job)
{
    struct problems *problems = &job->problems;
    const struct json *level = json_get(job->source, "level_for_host_placement");
    const char *host = "";
    read_string(problems, json_get(job->source, "host_placement"), &host);
    if (level_read(&job->config->levels, level, problems, &job->placement_level) &&
        job->placement_level > job->rules.level &&
        job->placement_level < job->config->levels.count && !*host)
        problem_error(problems, level,
                      "\"%s\" is below the level of the job's tasks, so it cannot place them",
                      level->text);
    if (*host) {
        job->placement_level = 0;
        job->placed_elsewhere =
            job->placed_elsewhere || !config_names_this_host(job->config, job->host, host);
    }
}

static void read_scheduling(struct job *job)
{
    struct job_spec *spec = &job->spec;
    struct problems *problems = &job->problems;
    spec->level = job->rules.level;
    spec->priority = 1;
    spec->reserve_after_ms = -1;
    spec->demands = xcalloc(job->config->resources.count, sizeof(amount));
    read_number(problems, json_get(job->source, "priority"), &spec->priority);
    config_read_demands(job->config, json_get(job->source, "resources"), spec->demands, problems);
    read_strings(problems, json_get(job->source, "depends_on"), &spec->depends_on);
    read_strings(problems, json_get(job->source, "run_only_after_all_nodes_are_done_for"),
                 &spec->after_all);
    read_strings(problems, json_get(job->source, "run_only_after_fleet_is_done_for"),
                 &job->after_fleet);
    strings_add_all(&spec->after_all, &job->after_fleet);
    windows_read(&job->windows, job->source, problems);
    read_integer(problems, json_get(job->source, "pause_after_failures"), 0, INT32_MAX,
                 &job->pause_after_failures);
    if (!read_is_never(json_get(job->source, "reserve_after_sec")))
        read_seconds(problems, json_get(job->source, "reserve_after_sec"), 0,
                     &spec->reserve_after_ms);
}

static void read_times(struct job *job)
{
    const struct json *schedule = json_get(job->source, "schedule");
    schedule_read(&job->schedule, schedule, job->config->daemon.name, &job->problems);
    for (unsigned level = 1; level <= job->spec.level && level <= MAX_LEVELS; level++)
        job->time_level = job->config->time_levels >> level & 1 ? level : job->time_level;
    if (schedule && job->time_level)
        problem_error(
            &job->problems, schedule,
            "a job with a schedule needs no time nodes, but its tasks are on or below the "
            "level \"%s\", which has them; set \"level_for_tasks\" to \"%s\"",
            config_level_name(job->config, job->time_level),
            config_level_name(job->config, job->time_level - 1));
    job->time_level = schedule ? 0 : job->time_level;
}

static void read_annotations(struct job *job)
{
    static const char *const numbers[] = {"create_time", "modify_time", "version_id"};
    int64_t unused;
    for (size_t i = 0; i < COUNT_OF(numbers); i++)
        read_integer(&job->problems, json_get(job->source, numbers[i]), INT64_MIN, INT64_MAX,
                     &unused);
    const struct json *errors = read_object(&job->problems, json_get(job->source, "errors"));
    if (json_first(errors))
        problem_error(&job->problems, errors,
                      "the job came with \"errors\"; remove that key once they are mended");
}

static uint64_t hash_without_secrets(const struct json *source)
{
    uint64_t hash = 0;
    JSON_EACH (member, source) {
        if (strcmp(member->key, "env") != 0) {
            hash += hash_text(json_hash(member), member->key);
            continue;
        }
        JSON_EACH (variable, member)
            hash += hash_text(0, variable->key ? variable->key : "");
    }
    return hash;
}

struct job *job_read(const struct config *config, const struct json *source, struct host *host)
{
    struct job *job = xcalloc(1, sizeof *job);
    *job = (struct job){.config = config,
                        .source = source,
                        .host = host,
                        .owner = "",
                        .enabled = true,
                        .problems.near_miss_is_error = true};
    struct problems *problems = &job->problems;
    job->spec.name = xstrdup(source->key + strlen(JOB_PREFIX));
    job->hash = hash_without_secrets(source);
    if (job_name_fault(job->spec.name))
        problem_at_key(problems, source, true, "%s", job_name_fault(job->spec.name));
    read_guarded_record(problems, source, keys, job_lookalikes);
    read_string(problems, read_required(problems, source, "owner"), &job->owner);
    read_bool(problems, json_get(source, "enabled"), &job->enabled);
    job_rules_copy(&job->rules, &config->rules);
    job_rules_read(&job->rules, source, &config->levels, problems);
    job_read_sql(job);
    read_scheduling(job);
    job_read_shared(job);
    read_times(job);
    read_bool(problems, json_get(source, "accept_vanished"), &job->accepts_vanished);
    read_filters(job);
    read_placement(job);
    job->spec.admits = is_choosy(job) ? admits : NULL;
    read_annotations(job);
    job_read_process(job);
    job_read_limits(job);
    return job;
}

void job_conclude(struct job *job, struct problems *all)
{
    problems_collect(&job->problems, true, &job->errors);
    job->spec.runnable = job->enabled && !job->errors.count;
    for (size_t i = 0; i < job->problems.list.count; i++) {
        const struct problem *problem = &job->problems.list.items[i];
        int place_length = (int)(problem->cause - problem->message);
        if (problem->is_error)
            problem_error(all, NULL, "%.*sjob \"%.255s\": %s", place_length, problem->message,
                          job->spec.name, problem->cause);
        else
            problem_warning(all, NULL, "%.*sjob \"%.255s\": %s", place_length, problem->message,
                            job->spec.name, problem->cause);
    }
}

void job_free(struct job *job)
{
    for (size_t level = 0; level < COUNT_OF(job->filters); level++)
        filter_free(job->filters[level]);
    struct strings *lists[] = {&job->spec.depends_on, &job->spec.after_all, &job->exec,
                               &job->command,         &job->cancel,         &job->env,
                               &job->errors,          &job->controls,       &job->sql,
                               &job->tables,          &job->after_fleet};
    for (size_t i = 0; i < COUNT_OF(lists); i++)
        strings_free(lists[i]);
    bitset_free(&job->admitted);
    windows_free(&job->windows);
    cron_free(&job->schedule.cron);
    problems_free(&job->problems);
    job_rules_free(&job->rules);
    ARRAY_FREE(job->shared);
    free(job->spec.infeasible);
    free(job->spec.demands);
    free(job->spec.name);
    free(job);
}
