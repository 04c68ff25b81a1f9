/* The `manual` source: a tree written out as names and their children. */
#include "nodesrc/source.h"

struct entry {
    ARRAY(uint32_t) children;
    bool disabled, is_child;
    bool reached;
};

struct manual {
    struct map names; /* the keys first, in order; then children that have no key */
    ARRAY(struct entry) entries;
};

static uint32_t intern(struct manual *manual, const char *name)
{
    uint32_t index = map_add(&manual->names, name);
    if (index == manual->entries.count)
        ARRAY_PUSH(manual->entries, (struct entry){0});
    return index;
}

static void read_child(struct manual *manual, uint32_t parent, const struct json *value,
                       struct problems *problems)
{
    const char *name;
    if (read_string(problems, value, &name) && read_check_name(problems, value, name)) {
        uint32_t child = intern(manual, name);
        manual->entries.items[child].is_child = true;
        ARRAY_PUSH(manual->entries.items[parent].children, child);
    }
}

static void read_entry(struct manual *manual, const struct json *value, struct problems *problems)
{
    static const char *const keys[] = {"children", "disabled", NULL};
    uint32_t index = intern(manual, value->key);
    read_check_name(problems, value, value->key);
    if (value->type == JSON_STRING) {
        read_child(manual, index, value, problems);
        return;
    }
    if (value->type == JSON_OBJECT) {
        read_strict_record(problems, value, keys);
        read_bool(problems, json_get(value, "disabled"), &manual->entries.items[index].disabled);
        value = read_listed(problems, json_get(value, "children"));
    } else {
        value = read_array(problems, value);
    }
    JSON_EACH_LISTED (child, value)
        read_child(manual, index, child, problems);
}

/* Goes down a level at a time, counting copies of each name, since replicas can multiply. */
static void check_shape(struct manual *manual, const struct json *prefs, struct plan *plan,
                        struct problems *problems)
{
    size_t count = manual->entries.count;
    double *copies = xcalloc(count, sizeof *copies);
    for (size_t i = 0; i < count; i++)
        copies[i] = !manual->entries.items[i].is_child;
    bool ok = true;
    for (unsigned level = 1; ok; level++) {
        double *below = xcalloc(count, sizeof *below);
        double total = 0;
        uint32_t sample = 0;
        for (uint32_t i = 0; i < count; i++) {
            struct entry *entry = &manual->entries.items[i];
            total += copies[i];
            sample = copies[i] > 0 ? i : sample;
            entry->reached = entry->reached || copies[i] > 0;
            for (size_t j = 0; j < entry->children.count; j++)
                below[entry->children.items[j]] += copies[i];
        }
        free(copies);
        copies = below;
        if (total == 0 && level == 1)
            problem_error(problems, prefs,
                          "a manual source needs at least one node that is nobody's child");
        else if (total > 0 && level >= plan->levels.count)
            problem_error(problems, prefs,
                          "node \"%s\" lies deeper than the levels in nodes.levels, or in a cycle",
                          map_key(&manual->names, sample));
        ok = total > 0 && level < plan->levels.count &&
             plan_expect(plan, level, total, prefs, problems);
    }
    free(copies);
}

static void *read_manual(const struct json *prefs, struct source *source, struct plan *plan,
                         struct problems *problems)
{
    struct manual *manual = xcalloc(1, sizeof *manual);
    size_t earlier_errors = problems->error_count;
    JSON_EACH (member, prefs)
        intern(manual, member->key);
    JSON_EACH (member, prefs)
        read_entry(manual, member, problems);
    check_shape(manual, prefs, plan, problems);
    for (uint32_t i = 0; i < manual->entries.count && problems->error_count == earlier_errors;
         i++) {
        if (!manual->entries.items[i].reached) {
            problem_warning(problems, prefs, "node \"%s\" is left out: it is in or under a cycle",
                            map_key(&manual->names, i));
            break;
        }
    }
    return manual;
}

static bool add_subtree(const struct manual *manual, uint32_t index, uint32_t parent,
                        struct growth *growth, struct error *error)
{
    const struct entry *entry = &manual->entries.items[index];
    uint32_t node;
    bool ok =
        growth_add(growth, parent, map_key(&manual->names, index), !entry->disabled, &node, error);
    for (size_t i = 0; ok && node != NO_NODE && i < entry->children.count; i++)
        ok = add_subtree(manual, entry->children.items[i], node, growth, error);
    return ok;
}

static bool grow(const struct source *source, struct growth *growth, struct error *error)
{
    const struct manual *manual = source->prefs;
    for (uint32_t i = 0; i < manual->entries.count; i++)
        if (!manual->entries.items[i].is_child && !add_subtree(manual, i, 0, growth, error))
            return false;
    return true;
}

static void free_manual(void *prefs)
{
    struct manual *manual = prefs;
    for (size_t i = 0; i < manual->entries.count; i++)
        ARRAY_FREE(manual->entries.items[i].children);
    ARRAY_FREE(manual->entries);
    map_free(&manual->names, NULL);
    free(manual);
}

const struct source_kind source_manual = {
    .name = "manual", .read = read_manual, .grow = grow, .free = free_manual};
