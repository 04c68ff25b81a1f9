#include "agent/config/shared.h"

#include "agent/config/config.h"

/* So that no sum over a fleet overflows. */
#define MOST_SHARED_AMOUNT (1000000000 * AMOUNT_ONE)

static void read_shared_amount(const struct json *value, struct problems *problems, amount *result)
{
    if (read_amount(problems, value, result) && *result > MOST_SHARED_AMOUNT)
        problem_error(problems, value, "an amount of a shared resource is at most 1,000,000,000");
}

static void read_scope(const struct config *config, const struct json *value,
                       struct shared_resource *resource, struct problems *problems)
{
    const struct json *label = json_get(value, "per_label"), *level = json_get(value, "per_level");
    if (read_string(problems, label, &resource->label))
        read_check_name(problems, label, resource->label);
    if (label && level)
        problem_error(
            problems, level,
            "\"per_label\" and \"per_level\" do not go together; define a resource for each");
    else if (level && level_read(&config->levels, level, problems, &resource->level) &&
             (!resource->level || resource->level == config->levels.count))
        problem_error(problems, level,
                      "no other host has this host's \"%s\"; a limit for each host belongs in "
                      "\"resources\"",
                      level->text);
}

/* The order in which a task queues for them: the narrowest first. */
static int compare_scopes(const void *left, const void *right)
{
    const struct shared_resource *first = left, *second = right;
    if (first->level != second->level)
        return first->level > second->level ? -1 : 1;
    if (!first->label != !second->label)
        return first->label ? -1 : 1;
    return strcmp(first->name, second->name);
}

void config_read_shared(struct config *config, const struct json *value, struct problems *problems)
{
    static const char *const keys[] = {"limit", "default", "per_label", "per_level", NULL};
    JSON_EACH (member, read_object(problems, value)) {
        struct shared_resource resource = {.name = member->key};
        if (!read_strict_record(problems, member, keys) ||
            !read_check_name(problems, member, member->key))
            continue;
        read_shared_amount(read_required(problems, member, "limit"), problems, &resource.limit);
        read_shared_amount(read_required(problems, member, "default"), problems,
                           &resource.default_demand);
        read_scope(config, member, &resource, problems);
        for (size_t i = 0; i < config->resources.count; i++)
            if (strcmp(config->resources.items[i]->spec.name, resource.name) == 0)
                problem_at_key(
                    problems, member, true,
                    "\"%s\" is in both \"resources\" and \"shared_resources\"; rename one",
                    resource.name);
        ARRAY_PUSH(config->shared, resource);
    }
    ARRAY_SORT(config->shared, compare_scopes);
    if (config->shared.count && !config->daemon.shared_store)
        problem_at_key(problems, value, true,
                       "\"shared_resources\" needs a database that the hosts share; set "
                       "agent.shared_store to its URL");
}

const struct shared_resource *config_find_shared(const struct config *config, const char *name)
{
    for (size_t i = 0; i < config->shared.count; i++)
        if (strcmp(config->shared.items[i].name, name) == 0)
            return &config->shared.items[i];
    return NULL;
}

/* A missing label may yet come, as "role" does when the server answers. */
static char *explain_infeasible(const struct config *config, struct shared_demand demand)
{
    const struct shared_resource *resource = demand.resource;
    if (demand.demand > resource->limit)
        return xformat("a task needs %s of the shared resource \"%s\", but its limit is %s",
                       amount_format(demand.demand).text, resource->name,
                       amount_format(resource->limit).text);
    if (resource->label && !*json_get_string(config->daemon.labels, resource->label, ""))
        return xformat("the shared resource \"%s\" is counted by the label \"%s\", which this host "
                       "lacks; add it to agent.labels",
                       resource->name, resource->label);
    return NULL;
}

void job_read_shared(struct job *job)
{
    const struct config *config = job->config;
    for (size_t i = 0; i < config->shared.count; i++) {
        const struct shared_resource *resource = &config->shared.items[i];
        const struct json *value = json_get(json_get(job->source, "resources"), resource->name);
        struct shared_demand demand = {resource, resource->default_demand};
        read_shared_amount(value, &job->problems, &demand.demand);
        if (demand.demand && value && resource->level > job->spec.level)
            problem_at_key(&job->problems, value, true,
                           "\"%s\" is counted on the level \"%s\", which is below the job's tasks",
                           resource->name, config_level_name(config, resource->level));
        if (!demand.demand || resource->level > job->spec.level)
            continue;
        ARRAY_PUSH(job->shared, demand);
        if (!job->spec.infeasible)
            job->spec.infeasible = explain_infeasible(config, demand);
    }
}
