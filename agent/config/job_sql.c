/* Reads the keys of a job on a database: its statements, its tables and its role. */
#include "agent/config/config.h"

#include "nodesrc/database.h"

#include <math.h>

enum { MOST_REST_RATIO = 1000, SECONDS_IN_A_DAY = 86400 };

static void read_one_or_more(struct problems *problems, const struct json *value,
                             struct strings *texts)
{
    if (read_strings(problems, value, texts) && !texts->count)
        problem_error(problems, value, "\"%s\" is empty", value->key);
}

/* SQL has braces of its own, in arrays and JSON, so only a near miss is pointed out. */
static void check_placeholders(struct job *job, const char *sql)
{
    static const char *const names[] = {"table", "chunk", "scheduled", NULL};
    for (const char *at = sql; (at = strchr(at, '{')); at++) {
        char *word = xstrndup(at + 1, strcspn(at + 1, "{}:."));
        struct suggestion suggestion = suggest(word, names);
        if (at[1 + strlen(word)] == '}' && suggestion.best && strcmp(word, suggestion.best) != 0)
            problem_warning(&job->problems, json_get(job->source, "sql"),
                            "{%s} is not a placeholder%s", word, suggestion.hint);
        free(word);
    }
}

static bool mentions(const struct job *job, const char *placeholder)
{
    for (size_t i = 0; i < job->sql.count; i++)
        if (strstr(job->sql.items[i], placeholder))
            return true;
    return false;
}

static void read_level(struct job *job)
{
    const struct config *config = job->config;
    const struct json *tables = json_get(job->source, "tables");
    const struct json *first = tables ? tables : json_get(job->source, "sql");
    unsigned level = config->database_level + (tables ? 1 : 0);
    if (!first)
        return;
    if (!config->database_level)
        problem_at_key(&job->problems, first, true,
                       "\"%s\" needs bistro_settings.database, or a node source \"database\"",
                       first->key);
    else if (level >= config->levels.count)
        problem_at_key(&job->problems, first, true,
                       "nodes.levels has no level for tables, below that of the databases");
    else if (json_get(job->source, "level_for_tasks") && job->rules.level != level)
        problem_error(&job->problems, json_get(job->source, "level_for_tasks"),
                      "this job runs on the level \"%s\", since it has %s",
                      config_level_name(config, level),
                      tables ? "\"tables\"" : "\"sql\" and no \"tables\"");
    else
        job->rules.level = level;
}

static void check_statements(struct job *job)
{
    const struct json *sql = json_get(job->source, "sql");
    bool has_table = job->has_chunks || mentions(job, "{table}");
    for (size_t i = 0; i < job->sql.count; i++)
        check_placeholders(job, job->sql.items[i]);
    if (has_table && !job->tables.count)
        problem_error(
            &job->problems, sql,
            "{table} and {chunk} need \"tables\", which says which tables the job is for");
    if (job->tables.count && !has_table)
        problem_warning(&job->problems, sql,
                        "this runs once for each of \"tables\", but has no {table}");
    if (mentions(job, "{scheduled}") && !json_get(job->source, "schedule"))
        problem_error(&job->problems, sql,
                      "{scheduled} has no value, since the job has no \"schedule\"");
    if (job->has_chunks && job->checkpoints_in_agent)
        problem_warning(&job->problems, sql,
                        "with the checkpoint in the agent, chunks may run twice after a crash, and "
                        "a failover starts the table again; the statement must be safe to repeat");
}

static void read_gentleness(struct job *job)
{
    static const char *const priorities[] = {"idle", "normal", NULL};
    const struct config *config = job->config;
    struct problems *problems = &job->problems;
    const struct json *rest = json_get(job->source, "rest_ratio");
    job->rest_ratio = -1;
    if (read_number(problems, rest, &job->rest_ratio) &&
        !(job->rest_ratio >= 0 && job->rest_ratio <= MOST_REST_RATIO))
        problem_error(problems, rest, "\"rest_ratio\" must be from 0 to %d", MOST_REST_RATIO);

    const struct json *priority = json_get(job->source, "server_priority");
    unsigned choice;
    if (!read_choice(problems, priority, priorities, &choice))
        return;
    job->server_priority = priorities[choice];
    if (job->sql.count || !job_seeks_idle_priority(job))
        return;
    if (!config->database_level || job->rules.level < config->database_level ||
        job->rules.level >= config->levels.count)
        problem_error(problems, priority,
                      "\"server_priority\" is for a job whose nodes are the databases or tables of "
                      "bistro_settings.database");
    else if (!text_starts_with(json_get_string(config->database, "url", ""), "postgres"))
        problem_error(problems, priority,
                      "only on PostgreSQL can a program's sessions be given idle priority; use "
                      "\"sql\", or for a program's own work \"nice\"");
}

void job_read_sql(struct job *job)
{
    static const char *const places[] = {"database", "agent", NULL};
    static const char *const changes[] = {"fail", "continue", "restart", NULL};
    struct problems *problems = &job->problems;
    const struct json *sql = json_get(job->source, "sql");
    /* In a statement, a comma does not suggest a list. */
    if (json_is(sql, JSON_STRING))
        strings_add(&job->sql, sql->text);
    else
        read_one_or_more(problems, sql, &job->sql);
    read_one_or_more(problems, json_get(job->source, "tables"), &job->tables);
    read_level(job);
    job->has_chunks = mentions(job, "{chunk}") || mentions(job, "{chunk:");
    unsigned choice;
    if (read_choice(problems, json_get(job->source, "if_changed"), changes, &choice))
        job->if_changed = changes[choice];
    read_seconds(problems, json_get(job->source, "chunk_sec"), 1, &job->chunk_ms);
    read_seconds(problems, json_get(job->source, "lock_timeout_sec"), 1, &job->lock_timeout_ms);
    const struct json *run_on = json_get(job->source, "run_on");
    choice = job->sql.count && job->config->watches_database ? ROLE_PRIMARY : ROLE_UNKNOWN;
    if (read_choice(problems, run_on, role_names, &choice) && choice &&
        !job->config->watches_database)
        problem_error(
            problems, run_on,
            "\"run_on\" needs one PostgreSQL or MySQL server in bistro_settings.database");
    job->run_on = choice;
    /* A standby cannot write the record. */
    choice = run_on && job->run_on != ROLE_PRIMARY;
    const struct json *checkpoint = json_get(job->source, "checkpoint");
    if (read_choice(problems, checkpoint, places, &choice) && !choice &&
        job->run_on == ROLE_STANDBY)
        problem_error(problems, checkpoint, "a standby cannot write a checkpoint to its database");
    job->checkpoints_in_agent = choice == 1;
    read_gentleness(job);
    if (job->sql.count)
        check_statements(job);
}

bool job_is_out_of_role(const struct job *job)
{
    return job->run_on && job->run_on != job->config->role;
}

bool job_is_recorded(const struct job *job)
{
    return job->sql.count && !job->checkpoints_in_agent && !job->errors.count;
}

bool job_seeks_idle_priority(const struct job *job)
{
    return job->server_priority ? strcmp(job->server_priority, "idle") == 0 : job->sql.count > 0;
}

/* The least lag at which a throttle holds the job, in seconds; or INFINITY. */
static double lag_limit(const struct job *job)
{
    double limit = INFINITY;
    for (size_t i = 0; i < job->config->throttles.count; i++) {
        const struct throttle_spec *throttle = &job->config->throttles.items[i];
        if (throttle->signal.kind == SIGNAL_DATABASE && throttle->sign > 0 &&
            strcmp(throttle->signal.path, "replica_lag") == 0 &&
            (!throttle->jobs.count || strings_contain(&throttle->jobs, job->spec.name)))
            limit = fmin(limit, throttle->hold);
    }
    return limit;
}

struct json *job_sql_request(const struct job *job, const char *node, int64_t period)
{
    struct json *request = database_request(job->config->database, node);
    json_add_string(request, "job", job->spec.name);
    json_add_strings(request, "sql", &job->sql);
    if (job->task_config)
        json_add_copy(request, "config", job->task_config);
    json_add_string(request, "checkpoint", job->checkpoints_in_agent ? "agent" : "database");
    if (job->if_changed)
        json_add_string(request, "if_changed", job->if_changed);
    if (job->chunk_ms)
        json_add_integer(request, "chunk_ms", job->chunk_ms);
    if (job->lock_timeout_ms)
        json_add_integer(request, "lock_timeout_ms", job->lock_timeout_ms);
    if (job->rest_ratio >= 0)
        json_add_number(request, "rest_ratio", job->rest_ratio);
    if (job->server_priority)
        json_add_string(request, "server_priority", job->server_priority);
    double lag_sec = lag_limit(job);
    if (lag_sec < SECONDS_IN_A_DAY)
        json_add_integer(request, "replica_lag_ms", (int64_t)fmax(1, lag_sec * 1000));
    if (period)
        json_add_integer(request, "period", period);
    return request;
}
