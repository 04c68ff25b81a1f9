#include "agent/config/throttles.h"

#include "agent/config/config.h"
#include "common/base/units.h"

#include <math.h>

enum { MAX_THROTTLES = 64 };

/* The signals first, in the order of enum signal_kind. */
static const char *const keys[] = {
    "probe",      "pressure",     "load_per_core", "free_space", "file",         "database",
    "every_sec",  "timeout_sec",  "stream",        "hold_above", "resume_below", "stop_above",
    "hold_below", "resume_above", "stop_below",    "jobs",       "adapt",        NULL,
};

static void read_source(struct signal_spec *signal, const struct json *value,
                        struct problems *problems)
{
    static const char *const pressures[] = {"cpu", "io", "memory", NULL};
    static const char *const of_database[] = {"replica_lag", "active_queries", "lock_waits",
                                              "latency", NULL};
    unsigned choice;
    bool on = true;
    const char *path;
    if (signal->kind == SIGNAL_PROBE) {
        read_argv(problems, value, &signal->argv);
    } else if (signal->kind == SIGNAL_PRESSURE) {
        if (read_choice(problems, value, pressures, &choice))
            signal->path = xformat("/proc/pressure/%s", pressures[choice]);
    } else if (signal->kind == SIGNAL_DATABASE) {
        if (read_choice(problems, value, of_database, &choice))
            signal->path = xstrdup(of_database[choice]);
    } else if (signal->kind == SIGNAL_LOAD) {
        if (read_bool(problems, value, &on) && !on)
            problem_error(problems, value, "\"load_per_core\" must be true, or left out");
    } else if (read_string(problems, value, &path)) {
        signal->path = xstrdup(path);
        if (*path != '/')
            problem_error(problems, value, "\"%s\" must be an absolute path", value->key);
    }
}

static void read_watched(struct signal_spec *signal, const struct json *value,
                         struct problems *problems)
{
    unsigned count = 0;
    *signal = (struct signal_spec){.every_ms = 1000, .timeout_ms = 5000};
    for (unsigned kind = 0; kind < SIGNAL_KINDS; kind++) {
        if (json_get(value, keys[kind]) && !count++) {
            signal->kind = kind;
            read_source(signal, json_get(value, keys[kind]), problems);
        }
    }
    if (count != 1)
        problem_error(problems, value,
                      "a throttle needs exactly one of: probe, pressure, load_per_core, "
                      "free_space, file, database");
    read_seconds(problems, json_get(value, "every_sec"), 20, &signal->every_ms);
    read_seconds(problems, json_get(value, "timeout_sec"), 20, &signal->timeout_ms);
    if (read_bool(problems, json_get(value, "stream"), &signal->stream) && signal->stream &&
        signal->kind != SIGNAL_PROBE)
        problem_error(problems, json_get(value, "stream"), "only a probe can stream");
}

static enum measure measure_of(const struct signal_spec *signal)
{
    const char *name = signal->kind == SIGNAL_DATABASE && signal->path ? signal->path : "";
    if (signal->kind == SIGNAL_PRESSURE)
        return MEASURE_PERCENT;
    if (signal->kind == SIGNAL_LOAD)
        return MEASURE_FRACTION;
    return strcmp(name, "replica_lag") == 0 ? MEASURE_SECONDS
           : strcmp(name, "latency") == 0   ? MEASURE_MILLISECONDS
                                            : MEASURE_UNKNOWN;
}

static void read_threshold(struct throttle_spec *spec, const struct json *value,
                           struct problems *problems, double *threshold)
{
    const char *text;
    double number = 0;
    if (spec->signal.kind != SIGNAL_FREE_SPACE) {
        if (read_measure(problems, value, measure_of(&spec->signal), &number))
            *threshold = spec->sign * number;
    } else if (read_string(problems, value, &text)) {
        if (spec->signal.percent ? percentage_parse(text, &number) && number >= 0 && number <= 100
                                 : size_parse(text, &number))
            *threshold = spec->sign * number;
        else
            problem_error(problems, value,
                          "the thresholds of free space must all be sizes, such as \"20G\", or "
                          "all be shares, such as \"10%%\"");
        if (!spec->signal.percent && read_is_number(value, &number) && number > 0 && number < 1024)
            problem_warning(problems, value,
                            "this is %s bytes of free space; write \"%sG\" or \"%s%%\"", text, text,
                            text);
    }
}

static void read_thresholds(struct throttle_spec *spec, const struct json *value,
                            struct problems *problems)
{
    static const char *const rising[] = {"hold_above", "resume_below", "stop_above"};
    static const char *const falling[] = {"hold_below", "resume_above", "stop_below"};
    double *thresholds[] = {&spec->hold, &spec->resume, &spec->stop};
    bool falls = spec->signal.kind == SIGNAL_FREE_SPACE || json_get(value, "hold_below") ||
                 json_get(value, "stop_below");
    const char *const *own = falls ? falling : rising;
    spec->sign = falls ? -1 : 1;
    for (size_t i = 0; i < COUNT_OF(thresholds); i++)
        if (spec->signal.kind == SIGNAL_FREE_SPACE &&
            strchr(json_get_string(value, own[i], ""), '%'))
            spec->signal.percent = true;
    for (size_t i = 0; i < COUNT_OF(thresholds); i++) {
        const struct json *stray = json_get(value, (falls ? rising : falling)[i]);
        if (stray)
            problem_at_key(problems, stray, true, "this throttle holds %s; use \"%s\"",
                           falls ? "below a threshold" : "above a threshold", own[i]);
        *thresholds[i] = INFINITY;
        read_threshold(spec, json_get(value, own[i]), problems, thresholds[i]);
    }
    if (isinf(spec->hold))
        spec->hold = spec->signal.kind == SIGNAL_FILE ? 0 : spec->stop;
    if (isinf(spec->resume))
        spec->resume = spec->hold;
    if (isinf(spec->hold) && !json_get(value, "adapt") && !json_get(value, own[0]) &&
        !json_get(value, own[2]))
        problem_error(problems, value, "a throttle needs \"%s\" or \"adapt\"", own[0]);
    else if (spec->resume > spec->hold || spec->hold > spec->stop)
        problem_error(problems, value, "\"%s\" must lie between \"%s\" and \"%s\"", own[0], own[1],
                      own[2]);
}

static bool find_resource(struct throttle_spec *spec, const struct config *config,
                          const struct json *value, struct problems *problems)
{
    struct suggestion near = {0};
    if (!read_string(problems, value, &near.word))
        return false;
    for (spec->resource = 0; spec->resource < config->resources.count; spec->resource++) {
        const struct resource_spec *resource = &config->resources.items[spec->resource]->spec;
        if (!resource->level && strcmp(resource->name, near.word) == 0)
            return true;
        if (!resource->level)
            suggestion_offer(&near, resource->name);
    }
    problem_error(problems, value, "\"%s\" is not a resource of the instance level%s", near.word,
                  near.hint);
    return false;
}

static void read_adapt(struct throttle_spec *spec, const struct config *config,
                       const struct json *value, struct problems *problems)
{
    static const char *const adapt_keys[] = {"resource", "target", NULL};
    if (!read_strict_record(problems, value, adapt_keys))
        return;
    const struct json *target = read_required(problems, value, "target");
    spec->adapts =
        find_resource(spec, config, read_required(problems, value, "resource"), problems);
    if (read_measure(problems, target, measure_of(&spec->signal), &spec->target) &&
        spec->target <= 0)
        problem_error(problems, target, "\"target\" must be above 0");
    if (spec->sign < 0 || spec->signal.kind == SIGNAL_FILE)
        problem_at_key(problems, value, true, "\"adapt\" needs a signal that rises with the load");
}

void config_read_throttles(struct config *config, const struct json *value,
                           struct problems *problems)
{
    /* A misspelt threshold would leave the database unprotected. */
    problems->near_miss_is_error = true;
    JSON_EACH (member, read_object(problems, value)) {
        if (!read_strict_record(problems, member, keys) ||
            !read_check_name(problems, member, member->key))
            continue;
        struct throttle_spec spec = {.name = member->key, .hash = json_hash(member)};
        read_watched(&spec.signal, member, problems);
        if (spec.signal.kind == SIGNAL_DATABASE && !config->watches_database)
            problem_error(
                problems, json_get(member, "database"),
                "this signal needs one PostgreSQL or MySQL server in bistro_settings.database");
        read_thresholds(&spec, member, problems);
        read_adapt(&spec, config, json_get(member, "adapt"), problems);
        if (read_strings(problems, json_get(member, "jobs"), &spec.jobs) && !spec.jobs.count)
            problem_warning(problems, json_get(member, "jobs"), "an empty list means every job");
        ARRAY_PUSH(config->throttles, spec);
    }
    problems->near_miss_is_error = false;
    if (config->throttles.count > MAX_THROTTLES)
        problem_error(problems, value, "there are more throttles than the limit of %d",
                      MAX_THROTTLES);
}

void config_check_throttles(const struct config *config, struct problems *problems)
{
    JSON_EACH (throttle, json_get(json_get(config->merged, "bistro_settings"), "throttles"))
        JSON_EACH_LISTED (job, json_get(throttle, "jobs"))
            if (!config_find_job(config, job->text))
                problem_warning(problems, job, "throttle \"%s\" lists the unknown job \"%s\"%s",
                                throttle->key, job->text,
                                config_suggest_job(config, job->text).hint);
}

void throttle_spec_free(struct throttle_spec *spec)
{
    signal_spec_free(&spec->signal);
    strings_free(&spec->jobs);
}

struct signal_spec signal_spec_copy(const struct signal_spec *spec)
{
    struct signal_spec copy = *spec;
    copy.argv = (struct strings){0};
    strings_add_all(&copy.argv, &spec->argv);
    copy.path = spec->path ? xstrdup(spec->path) : NULL;
    return copy;
}

void signal_spec_free(struct signal_spec *spec)
{
    strings_free(&spec->argv);
    free(spec->path);
}
