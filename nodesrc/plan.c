#include "nodesrc/plan.h"

#include "common/base/hash.h"
#include "common/base/text.h"
#include "nodesrc/source.h"

#include <inttypes.h>

static const struct source_kind *const kinds[] = {
    &source_empty,     &source_manual,   &source_range_label, &source_script,
    &source_directory, &source_add_time, &source_database,
};

const struct lookalike plan_lookalikes[] = {
    {"partition", "partition", "it belongs inside \"nodes\""},
    {"glob", "glob globs pattern",
     "only the source \"directory\" takes a \"glob\", inside its \"prefs\""},
    {"databases", "db dbs dbname* databases",
     "a database source chooses with \"databases\", beside its \"url\""},
    {"enabled", "enabled disable disabled",
     "only the source \"range_label\" takes \"enabled\", inside its \"prefs\""},
    {"enabled_lifetime", "", NULL},
    {"timezone", "tz timezone", "a zone is the \"timezone\" of a schedule item"},
    {"splay_sec", "", NULL},
    {NULL, "*filter* *regex *whitelist* *blacklist* only* include* exclude* except* skip* tables",
     "to leave nodes out, give each job \"filters\""},
    {0},
};

bool level_find(const struct strings *levels, const char *name, const struct json *value,
                struct problems *problems, unsigned *level)
{
    size_t index = strings_find(levels, name);
    if (index == levels->count && strcmp(name, "worker") != 0) {
        const char *const *known = (const char *const *)levels->items;
        problem_error(problems, value, "level \"%s\" is not listed in nodes.levels%s", name,
                      suggest(name, known).hint);
        return false;
    }
    *level = (unsigned)index;
    return true;
}

bool level_read(const struct strings *levels, const struct json *value, struct problems *problems,
                unsigned *level)
{
    const char *name;
    return read_string(problems, value, &name) && level_find(levels, name, value, problems, level);
}

static void read_levels(struct plan *plan, const struct json *levels, struct problems *problems)
{
    strings_add(&plan->levels, "instance");
    JSON_EACH_LISTED (item, read_listed(problems, levels)) {
        const char *name;
        if (!read_string(problems, item, &name) || !read_check_name(problems, item, name) ||
            strings_contain(&plan->levels, name) || strcmp(name, "worker") == 0)
            continue;
        if (plan->levels.count > MAX_LEVELS) {
            problem_error(problems, item, "there are more levels than the limit of %d", MAX_LEVELS);
            return;
        }
        strings_add(&plan->levels, name);
    }
}

static void read_partition(struct plan *plan, const struct json *value, struct problems *problems)
{
    static const char *const keys[] = {"level", "index", "count", NULL};
    const struct json *object = read_strict_record(problems, value, keys);
    const struct json *level = read_required(problems, object, "level");
    struct partition *partition = &plan->partition;
    if (level_read(&plan->levels, level, problems, &partition->level) &&
        (!partition->level || partition->level == plan->levels.count)) {
        problem_error(problems, level,
                      "a partition needs one of the levels listed in nodes.levels");
        partition->level = 0;
    }
    if ((json_get(object, "index") || json_get(object, "count")) &&
        read_integer(problems, read_required(problems, object, "count"), 1, INT32_MAX,
                     &partition->count))
        read_integer(problems, read_required(problems, object, "index"), 0, partition->count - 1,
                     &partition->index);
}

bool plan_expect(struct plan *plan, unsigned level, double count, const struct json *value,
                 struct problems *problems)
{
    double total = count;
    for (size_t i = 0; i < plan->levels.count; i++)
        total += plan->least_nodes[i];
    if (total > (double)plan->max_nodes) {
        problem_error(problems, value,
                      "this makes at least %.0f nodes, over the limit of %" PRId64
                      " (agent.max_nodes)",
                      total, plan->max_nodes);
        return false;
    }
    /* How many of these a partition keeps is not known before their names are. */
    if (!plan->partition.level || level < plan->partition.level)
        plan->least_nodes[level] += count;
    return true;
}

static bool read_parent_level(const struct plan *plan, struct source *source,
                              const struct json *prefs, struct problems *problems)
{
    const struct json *value = read_required(problems, prefs, "parent_level");
    if (!level_read(&plan->levels, value, problems, &source->parent_level))
        return false;
    if (source->parent_level + 1 < plan->levels.count)
        return true;
    problem_error(problems, value,
                  "nodes.levels lists no level below \"%s\" to put the new nodes on", value->text);
    return false;
}

/* How often and how patiently it asks makes no difference to the answers. */
static uint64_t hash_source(const struct source_kind *kind, const struct json *prefs)
{
    uint64_t hash = hash_text(0, kind->name);
    JSON_EACH (pref, kind->list ? prefs : NULL)
        if (strcmp(pref->key, "refresh_sec") != 0 && strcmp(pref->key, "timeout_sec") != 0)
            hash += hash_text(json_hash(pref), pref->key);
    return hash;
}

/* Those that the config lists, as people would count them. */
static size_t count_named_sources(const struct plan *plan)
{
    size_t count = plan->sources.count;
    for (size_t i = 1; i < plan->sources.count; i++)
        count -= plan->sources.items[i].kind == plan->sources.items[i - 1].kind->below;
    return count;
}

/* holder is the object that has the name and the prefs. */
static void read_source(struct plan *plan, const struct json *holder, const struct json *name,
                        const struct json *prefs, struct problems *problems)
{
    const char *names[COUNT_OF(kinds) + 1] = {0};
    for (size_t i = 0; i < COUNT_OF(kinds); i++)
        names[i] = kinds[i]->name;
    unsigned kind;
    if (!read_choice(problems, name, names, &kind))
        return;
    struct source source = {
        .kind = kinds[kind], .refresh_ms = plan->refresh_ms, .timeout_ms = 60000};
    if (!prefs) {
        if (source.kind->read)
            problem_missing(problems, holder, "prefs");
        return;
    }
    prefs = source.kind->keys
                ? read_guarded_record(problems, prefs, source.kind->keys, plan_lookalikes)
                : read_object(problems, prefs);
    if (!prefs || !source.kind->read ||
        (source.kind->has_parent_level && !read_parent_level(plan, &source, prefs, problems)))
        return;
    source.prefs = source.kind->read(prefs, &source, plan, problems);
    if (source.kind->list) {
        read_seconds(problems, json_get(prefs, "refresh_sec"), 50, &source.refresh_ms);
        read_seconds(problems, json_get(prefs, "timeout_sec"), 1, &source.timeout_ms);
    }
    source.hash = hash_source(source.kind, prefs);
    source.label =
        xformat("node source %zu (%s)", count_named_sources(plan) + 1, source.kind->name);
    ARRAY_PUSH(plan->sources, source);
    if (!source.kind->below || ++source.parent_level + 1 >= plan->levels.count)
        return;
    source.kind = source.kind->below;
    source.prefs = source.kind->read(prefs, &source, plan, problems);
    source.hash = hash_source(source.kind, prefs);
    source.label = xformat("the %s of %s", source.kind->name, source.label);
    ARRAY_PUSH(plan->sources, source);
}

static void read_sources(struct plan *plan, const struct json *nodes, struct problems *problems)
{
    static const char *const keys[] = {"source", "prefs", NULL};
    const struct json *sources = read_either(problems, nodes, "node_sources", "node_source");
    if (sources && strcmp(sources->key, "node_source") == 0) {
        read_source(plan, nodes, sources, json_get(nodes, "node_source_prefs"), problems);
        return;
    }
    JSON_EACH_LISTED (item, read_objects(problems, sources))
        if (read_guarded_record(problems, item, keys, plan_lookalikes))
            read_source(plan, item, read_required(problems, item, "source"),
                        json_get(item, "prefs"), problems);
}

struct plan *plan_read(const struct json *settings, const struct plan_settings *own,
                       struct problems *problems)
{
    static const char *const keys[] = {"levels",    "node_sources", "node_order",
                                       "partition", "node_source",  "node_source_prefs",
                                       NULL};
    static const char *const orders[] = {"random", "original", "lexicographic", NULL};
    struct plan *plan = xcalloc(1, sizeof *plan);
    plan->instance = xstrdup(own->instance);
    plan->max_nodes = own->max_nodes;
    plan->refresh_ms = own->refresh_ms;
    plan->retry_ms = own->retry_ms;
    plan->least_nodes[0] = 1;

    const struct json *nodes = read_guarded_record(
        problems, read_required(problems, settings, "nodes"), keys, plan_lookalikes);
    read_levels(plan, read_required(problems, nodes, "levels"), problems);
    const struct json *partition = json_get(nodes, "partition");
    partition = partition ? partition : json_get(settings, "partition");
    read_partition(plan, partition, problems);
    read_sources(plan, nodes, problems);
    unsigned order = ORDER_RANDOM;
    read_choice(problems, json_get(settings, "node_order"), orders, &order);
    read_choice(problems, json_get(nodes, "node_order"), orders, &order);
    plan->order = order;

    uint64_t parts[] = {
        json_hash(nodes),         json_hash(partition),      order,
        (uint64_t)own->max_nodes, (uint64_t)own->refresh_ms, (uint64_t)own->retry_ms,
        plan->zones_hash};
    plan->hash = hash_bytes(0, parts, sizeof parts);
    return plan;
}

void plan_free(struct plan *plan)
{
    if (!plan)
        return;
    for (size_t i = 0; i < plan->sources.count; i++) {
        plan->sources.items[i].kind->free(plan->sources.items[i].prefs);
        free(plan->sources.items[i].label);
    }
    ARRAY_FREE(plan->sources);
    ARRAY_FREE(plan->schedules);
    strings_free(&plan->levels);
    json_free(plan->database);
    free(plan->instance);
    free(plan);
}
