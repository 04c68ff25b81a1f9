/* The routes that show the agent's present state. */
#include "agent/api/routes.h"

#include <math.h>
#include <unistd.h>

void api_throttles(void *context, struct http_request *request)
{
    const struct api_parts *parts = context;
    struct json *reply = json_new_object();
    struct json *list = json_add_array(reply, "throttles");
    const struct throttles *throttles = gates_throttles(parts->gates);
    for (size_t i = 0; i < throttles->list.count; i++) {
        const struct throttle *throttle = throttles->list.items[i];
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
            json_add_string(
                entry, "resource",
                catalog_config(parts->catalog)->resources.items[spec->resource]->spec.name);
            json_add_amount(entry, "limit", throttle_limit(throttle));
        }
    }
    http_reply(request, HTTP_OK, reply);
}

void api_agent(void *context, struct http_request *request)
{
    const struct api_parts *parts = context;
    struct json *reply = json_new_object();
    struct upgrade_state upgrade = lifecycle_upgrade_state(parts->lifecycle);
    json_add_string(reply, "name", catalog_config(parts->catalog)->daemon.name);
    json_add_string(reply, "version", PACKAGE_VERSION);
    json_add_integer(reply, "pid", getpid());
    json_add_integer(reply, "upgrades", upgrade.count);
    json_add_bool(reply, "upgrading", upgrade.under_way);
    json_add_string(reply, "upgrade_error", upgrade.error);
    json_add_string(reply, "cgroup", tasks_cgroup(parts->tasks));
    http_reply(request, HTTP_OK, reply);
}
