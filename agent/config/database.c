/* bistro_settings.database: one URL that stands for nodes, limits and throttles. */
#include "agent/config/config.h"

#include "common/fleet/report.h"
#include "nodesrc/database.h"

#include <inttypes.h>

bool config_add_database_defaults(struct config *config, const struct json *merged,
                                  struct problems *problems)
{
    const struct json *value = json_get(json_get(merged, "bistro_settings"), "database");
    const struct json *nodes = json_get(json_get(merged, "bistro_settings"), "nodes");
    if (!value || json_is(value, JSON_NULL))
        return false;
    const char *url = json_is(value, JSON_STRING) ? value->text : json_get_string(value, "url", "");
    bool has_own_nodes = json_first_listed(json_get(nodes, "levels")) != NULL;
    int64_t busy = 2 * host_cpus() > 8 ? 2 * host_cpus() : 8;
    struct buf text = {0};
    buf_add_text(&text, "{\"bistro_settings\": {\n");
    if (!has_own_nodes)
        buf_add_text(&text,
                     "\"level_for_tasks\": \"database\",\n"
                     "\"resources\": {\"instance\": {\"tasks\": {\"limit\": 2, \"default\": 1}},\n"
                     "  \"table\": {\"table\": {\"limit\": 1, \"default\": 1}}},\n");
    if (!text_starts_with(url, "sqlite:"))
        buf_format(
            &text,
            "\"throttles\": {\n"
            "  \"replica_lag\": {\"database\": \"replica_lag\", \"hold_above\": 5},\n"
            "  \"active_queries\": {\"database\": \"active_queries\", \"hold_above\": %" PRId64
            "}}\n",
            busy);
    buf_add_text(&text, "}}");
    bool added = layers_insert(&config->layers, 0, "the defaults of \"database\"", &text, problems);
    buf_free(&text);
    return added;
}

/* So that messages and --print-config --sources point at what the user wrote. */
static void place_all(struct json *value, struct place place)
{
    value->place = value->place.file ? value->place : place;
    value->key_place = value->key_place.file ? value->key_place : place;
    for (struct json *child = value->first; child; child = child->next)
        place_all(child, place);
}

void config_add_database_nodes(struct json *settings)
{
    const struct json *value = json_get(settings, "database");
    if (!value || json_is(value, JSON_NULL) ||
        json_first_listed(json_get(json_get(settings, "nodes"), "levels")))
        return;
    struct json *nodes = json_object_at(settings, "nodes");
    json_free(json_get(nodes, "levels"));
    struct json *levels = json_add_array(nodes, "levels");
    json_add_string(levels, NULL, "database");
    json_add_string(levels, NULL, "table");
    struct json *sources = json_get(nodes, "node_sources");
    if (json_is(sources, JSON_OBJECT)) {
        struct json *only = sources;
        sources = json_add_array(nodes, "node_sources");
        json_add_copy(sources, NULL, only);
        json_free(only);
    }
    struct json *source = json_add_object(
        json_is(sources, JSON_ARRAY) ? sources : json_add_array(nodes, "node_sources"), NULL);
    json_add_string(source, "source", "database");
    struct json *prefs = json_is(value, JSON_OBJECT) ? json_add_copy(source, "prefs", value)
                                                     : json_add_object(source, "prefs");
    if (!json_is(value, JSON_OBJECT))
        json_add_copy(prefs, "url", value);
    json_free(json_get(prefs, "parent_level"));
    json_add_string(prefs, "parent_level", "instance");
    place_all(nodes, value->place);
}

void config_read_database(struct config *config, const struct json *settings,
                          struct problems *problems)
{
    const struct json *value = json_get(settings, "database");
    config->database_level = config->plan->database_level;
    if (config->plan->database)
        config->database = json_add_copy(NULL, NULL, config->plan->database);
    else if (value && !json_is(value, JSON_NULL) && !problems->error_count)
        config->database =
            database_read(json_is(value, JSON_OBJECT)
                              ? read_guarded_record(problems, value, database_keys, plan_lookalikes)
                              : value,
                          problems);
    config->watches_database = config->database && !database_is_many(config->database) &&
                               !database_is_sqlite(config->database);
    if (!config->watches_database)
        return;
    config->role = config->host->role;
    if (config->role && !json_get(config->daemon.labels, "role") &&
        config->daemon.labels->count < REPORT_MAX_LABELS)
        json_add_string(config->daemon.labels, "role", role_names[config->role]);
}
