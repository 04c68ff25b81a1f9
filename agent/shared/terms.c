/* What a task claims in the shared store, and for how long. */
#include "agent/shared/internal.h"

#include "common/base/hash.h"

/* For a keeper that is slow to wake, and for clocks that run at slightly different rates. */
enum { MARGIN_MS = 1000, DRIFT_PARTS = 500 };

/* How long after its last renewal a task, or its cancel command, may still be running. */
static int64_t keep_ms(const struct job *job)
{
    int64_t longest_ms = job->config->daemon.lease_ms + job->rules.kill_wait_ms +
                         (job->cancel.count ? CANCEL_TIMEOUT_MS : 0);
    return longest_ms + longest_ms / DRIFT_PARTS + MARGIN_MS;
}

static char *scope_of(const struct config *config, const struct shared_resource *resource,
                      const struct run *run)
{
    if (resource->level)
        return xformat("%s=%s", config_level_name(config, resource->level),
                       run->path.items[resource->level]);
    if (resource->label)
        return xformat("%s=%s", resource->label,
                       json_get_string(config->daemon.labels, resource->label, ""));
    return xstrdup("");
}

struct json *terms_new(const struct job *job, const struct run *run)
{
    struct json *terms = json_new_object();
    json_add_id(terms, "id", random_seed());
    json_add_string(terms, "job", job->spec.name);
    json_add_string(terms, "node", run_node(run));
    json_add_integer(terms, "lease_ms", job->config->daemon.lease_ms);
    json_add_integer(terms, "keep_ms", keep_ms(job));
    struct json *needs = json_add_array(terms, "needs");
    for (size_t i = 0; i < job->shared.count; i++) {
        const struct shared_resource *resource = job->shared.items[i].resource;
        /* A task may have started under other levels. */
        if (resource->level >= run->path.count)
            continue;
        struct json *need = json_add_object(needs, NULL);
        char *scope = scope_of(job->config, resource, run);
        json_add_string(need, "resource", resource->name);
        json_add_string(need, "scope", scope);
        json_add_amount(need, "amount", job->shared.items[i].demand);
        json_add_amount(need, "limit", resource->limit);
        json_add_bool(need, "per_level", resource->level);
        free(scope);
    }
    return terms;
}

const char *terms_id(const struct json *terms)
{
    return json_get_string(terms, "id", "");
}

amount terms_amount(const struct json *object, const char *key)
{
    const struct json *value = json_get(object, key);
    struct error unused;
    amount result;
    return json_is(value, JSON_NUMBER) && amount_parse(value->text, &result, &unused) ? result : 0;
}

void terms_set_node(struct json *terms, const char *node)
{
    json_free(json_get(terms, "node"));
    json_add_string(terms, "node", node);
}

bool terms_update_limits(struct json *terms, const struct config *config)
{
    bool changed = false;
    for (struct json *need = json_get(terms, "needs")->first; need; need = need->next) {
        const struct shared_resource *resource =
            config_find_shared(config, json_get_string(need, "resource", ""));
        if (!resource || resource->limit == terms_amount(need, "limit"))
            continue;
        json_free(json_get(need, "limit"));
        json_add_amount(need, "limit", resource->limit);
        changed = true;
    }
    return changed;
}

static bool has_pool(const struct json *terms, const struct json *need)
{
    JSON_EACH (own, json_get(terms, "needs"))
        if (json_hash(json_get(own, "resource")) == json_hash(json_get(need, "resource")) &&
            json_hash(json_get(own, "scope")) == json_hash(json_get(need, "scope")))
            return true;
    return false;
}

void terms_subtract(struct json *terms, const struct json *other)
{
    for (struct json *need = json_get(terms, "needs")->first, *next; need; need = next) {
        next = need->next;
        if (has_pool(other, need))
            json_free(need);
    }
}
