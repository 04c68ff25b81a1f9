/* Reads the resources, everything that adjusts their limits, and jobs' demands for them. */
#include "agent/config/config.h"

#include "common/base/text.h"

#include <math.h>

static void check_limit(const struct resource_spec *spec, amount limit, const struct json *value,
                        struct problems *problems)
{
    amount most = spec->ids.count ? (amount)spec->ids.count : MAX_RESOURCE_IDS;
    if (spec->indexed && (limit % AMOUNT_ONE || limit / AMOUNT_ONE > most))
        problem_error(problems, value,
                      "\"%s\" has IDs, so its limit must be a whole number up to %d", spec->name,
                      (int)most);
}

static bool read_limit(const struct resource_spec *spec, const struct json *value,
                       struct problems *problems, amount *limit)
{
    if (!read_amount(problems, value, limit))
        return false;
    check_limit(spec, *limit, value, problems);
    return true;
}

static void read_demand(const struct resource_spec *spec, const struct json *value,
                        struct problems *problems, amount *demand)
{
    if (read_amount(problems, value, demand) && spec->indexed && *demand > AMOUNT_ONE &&
        *demand % AMOUNT_ONE) {
        problem_error(
            problems, value,
            "\"%s\" has IDs, so a demand is a whole number of them or a fraction of one, not %s",
            spec->name, value->text);
        *demand = 0;
    }
}

static void read_ids(struct resource_spec *spec, const struct json *value,
                     struct problems *problems)
{
    if (!json_is(value, JSON_ARRAY)) {
        read_bool(problems, value, &spec->indexed);
        return;
    }
    spec->indexed = true;
    if (!value->count || value->count > MAX_RESOURCE_IDS) {
        problem_error(problems, value, "\"ids\" must list from 1 to %d names", MAX_RESOURCE_IDS);
        return;
    }
    JSON_EACH (item, value) {
        const char *id;
        if (!read_string(problems, item, &id) || !read_check_name(problems, item, id))
            continue;
        if (strings_contain(&spec->ids, id) || strchr(id, ','))
            problem_error(problems, item, "the ID \"%s\" is listed twice, or holds a comma", id);
        strings_add(&spec->ids, id);
    }
    spec->limit = (amount)spec->ids.count * AMOUNT_ONE;
}

static void read_resource(struct config *config, unsigned level, const struct json *value,
                          struct problems *problems)
{
    static const char *const keys[] = {"limit", "default", "weight", "ids", NULL};
    if (!read_record(problems, value, keys) || !read_check_name(problems, value, value->key))
        return;
    struct resource_config *resource = xcalloc(1, sizeof *resource);
    struct resource_spec *spec = &resource->spec;
    ARRAY_PUSH(config->resources, resource);
    resource->on_worker = level == config->levels.count;
    spec->level = resource->on_worker ? 0 : level;
    spec->name = xstrdup(value->key);
    read_ids(spec, json_get(value, "ids"), problems);
    read_limit(spec,
               spec->ids.count ? json_get(value, "limit") : read_required(problems, value, "limit"),
               problems, &spec->limit);
    read_demand(spec, read_required(problems, value, "default"), problems, &spec->default_demand);
    read_integer(problems, json_get(value, "weight"), 0, INT32_MAX, &resource->weight);
}

/* Two levels may use one name, so callers loop: returns the next index from `from`, or the count.
 */
static size_t next_named(const struct config *config, const char *name, size_t from)
{
    while (from < config->resources.count &&
           strcmp(config->resources.items[from]->spec.name, name) != 0)
        from++;
    return from;
}

static bool check_defined(const struct config *config, const struct json *member,
                          struct problems *problems)
{
    if (next_named(config, member->key, 0) < config->resources.count)
        return true;
    struct suggestion near = {.word = member->key};
    for (size_t i = 0; i < config->resources.count; i++)
        suggestion_offer(&near, config->resources.items[i]->spec.name);
    for (size_t i = 0; i < config->shared.count; i++)
        suggestion_offer(&near, config->shared.items[i].name);
    problem_at_key(problems, member, true, "resource \"%s\" is not defined%s", member->key,
                   near.hint);
    return false;
}

static struct resource_spec *find_on_worker(const struct config *config, const char *name,
                                            const struct json *value, struct problems *problems)
{
    for (size_t i = 0; (i = next_named(config, name, i)) < config->resources.count; i++)
        if (config->resources.items[i]->on_worker)
            return &config->resources.items[i]->spec;
    problem_error(problems, value, "\"%s\" is not a resource of the worker level", name);
    return NULL;
}

static int64_t detect(const struct json *value, struct host *host, struct problems *problems)
{
    if (strcmp(value->key, "gpu_card") != 0)
        return strcmp(value->key, "ram_mb") == 0 ? host_ram_mb() : host_cpus();
    int64_t gpus;
    struct error error;
    if (!host_gpus(host, &gpus, &error))
        problem_at_key(problems, value, false, "counting no GPUs: %s", error.text);
    return gpus;
}

static enum enforcement read_enforcement(const struct json *physical, struct problems *problems)
{
    static const char *const words[] = {"none", "soft", "hard", NULL};
    static const char *const only_for[] = {NULL, "cpu_core", "ram_mb"};
    const struct json *value = json_get(physical, "enforcement");
    unsigned word = 0;
    if (read_choice(problems, value, words, &word) && word &&
        strcmp(physical->key, only_for[word]) != 0)
        problem_error(problems, value, "\"%s\" enforcement is only for %s", words[word],
                      only_for[word]);
    return word;
}

static void read_physical(struct config *config, const struct json *value, struct host *host,
                          struct strings *mapped, struct problems *problems)
{
    static const char *const keys[] = {"logical_resource", "multiply_logical_by",
                                       "physical_reserve_amount", "enforcement", NULL};
    static const struct lookalike lookalikes[] = {{"physical_reserve_amount", "*reserve*", NULL},
                                                  {"multiply_logical_by", "", NULL},
                                                  {"enforcement", "", NULL},
                                                  {0}};
    const struct json *logical = read_required(
        problems, read_guarded_record(problems, value, keys, lookalikes), "logical_resource");
    double multiplier = 1;
    double reserve = 0;
    enum measure measure = strcmp(value->key, "ram_mb") == 0 ? MEASURE_MEGABYTES : MEASURE_UNKNOWN;
    if (read_measure(problems, json_get(value, "multiply_logical_by"), measure, &multiplier) &&
        fabs(multiplier) < 1e-12) {
        problem_error(problems, json_get(value, "multiply_logical_by"),
                      "multiply_logical_by is too close to 0");
        return;
    }
    read_measure(problems, json_get(value, "physical_reserve_amount"), measure, &reserve);
    enum enforcement enforcement = read_enforcement(value, problems);
    const char *name;
    struct resource_spec *spec = read_string(problems, logical, &name)
                                     ? find_on_worker(config, name, logical, problems)
                                     : NULL;
    if (!spec)
        return;
    if (strings_contain(mapped, name))
        problem_error(problems, logical, "\"%s\" already stands for another physical resource",
                      name);
    strings_add(mapped, name);
    ((struct resource_config *)spec)->enforcement = enforcement;
    ((struct resource_config *)spec)->physical_unit = multiplier;
    /* The nudge keeps 0.3 / 0.1 from truncating to 2. */
    double slots = floor(((double)detect(value, host, problems) - reserve) / multiplier + 1e-9);
    double most = !spec->indexed    ? 1e14
                  : spec->ids.count ? (double)spec->ids.count
                                    : MAX_RESOURCE_IDS;
    spec->limit = (amount)fmax(0, fmin(slots, most)) * AMOUNT_ONE;
}

static void read_physical_resources(struct config *config, const struct json *value,
                                    struct host *host, struct problems *problems)
{
    struct strings mapped = {0};
    JSON_EACH (physical, read_object(problems, value)) {
        if (strcmp(physical->key, "ram_mb") == 0 || strcmp(physical->key, "cpu_core") == 0 ||
            strcmp(physical->key, "gpu_card") == 0)
            read_physical(config, physical, host, &mapped, problems);
        else
            problem_at_key(problems, physical, true,
                           "\"%s\" is not one of: ram_mb, cpu_core, gpu_card", physical->key);
    }
    strings_free(&mapped);
}

static void read_worker_overrides(struct config *config, const struct json *value,
                                  struct problems *problems)
{
    JSON_EACH (worker, read_object(problems, value)) {
        JSON_EACH (member, read_object(problems, worker)) {
            struct resource_spec *spec = find_on_worker(config, member->key, member, problems);
            amount limit;
            if (spec && read_limit(spec, member, problems, &limit) &&
                strcmp(worker->key, config->daemon.name) == 0)
                spec->limit = limit;
        }
    }
}

static void read_node_overrides(struct config *config, const struct json *value,
                                struct problems *problems)
{
    JSON_EACH (node, read_object(problems, value)) {
        JSON_EACH (member, read_object(problems, node)) {
            check_defined(config, member, problems);
            for (size_t i = 0; (i = next_named(config, member->key, i)) < config->resources.count;
                 i++) {
                struct resource_spec *spec = &config->resources.items[i]->spec;
                amount limit;
                if (read_limit(spec, member, problems, &limit))
                    ARRAY_PUSH(spec->overrides, (struct node_limit){xstrdup(node->key), limit});
            }
        }
    }
}

void config_read_resources(struct config *config, const struct json *settings, struct host *host,
                           struct problems *problems)
{
    const struct json *by_level =
        read_object(problems, read_required(problems, settings, "resources"));
    JSON_EACH (resources, by_level) {
        unsigned level;
        if (!level_find(&config->levels, resources->key, resources, problems, &level))
            continue;
        JSON_EACH (value, read_object(problems, resources)) {
            if (level == config->levels.count &&
                json_get(json_get(by_level, "instance"), value->key))
                problem_at_key(problems, value, true,
                               "\"%s\" is on both the instance and the worker level, which are one "
                               "host here; rename one",
                               value->key);
            read_resource(config, level, value, problems);
        }
    }
    read_physical_resources(config, json_get(settings, "physical_resources"), host, problems);
    read_worker_overrides(
        config,
        read_either(problems, settings, "worker_resources_override", "worker_resources_overrides"),
        problems);
    read_node_overrides(config, json_get(settings, "node_resources_override"), problems);
}

void config_read_demands(const struct config *config, const struct json *value, amount *demands,
                         struct problems *problems)
{
    for (size_t i = 0; i < config->resources.count; i++)
        demands[i] = config->resources.items[i]->spec.default_demand;
    JSON_EACH (member, read_object(problems, value)) {
        if (!config_find_shared(config, member->key))
            check_defined(config, member, problems);
        for (size_t i = 0; (i = next_named(config, member->key, i)) < config->resources.count; i++)
            read_demand(&config->resources.items[i]->spec, member, problems, &demands[i]);
    }
}
