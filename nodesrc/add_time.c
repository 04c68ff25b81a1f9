/* The `add_time` source: a child under each parent for each recent time of a schedule. */
#include "common/base/clock.h"
#include "common/base/hash.h"
#include "nodesrc/cron.h"
#include "nodesrc/format.h"
#include "nodesrc/source.h"

#include <inttypes.h>
#include <stdio.h>

#define MAX_LIFETIME ((int64_t)1 << 40)

struct item {
    struct cron cron;
    int64_t lifetime, enabled_lifetime;
    int64_t
        delay; /* this host's splay: a node keeps its time in its name, but lives this much later */
    struct strings tags;
};

struct schedule {
    char *format;
    ARRAY(struct item) items;
};

struct match {
    int64_t time;
    bool enabled;
    size_t item;
};

typedef ARRAY(struct match) match_list;

static const char *const keys[] = {"parent_level", "format", "schedule", NULL};
static const char *const placeholders[] = {"parent", "time", NULL};

static double count_matches(const struct item *item, int64_t now)
{
    return cron_count(&item->cron, now - item->delay - item->lifetime + 1, now - item->delay);
}

static bool read_item(struct item *item, const struct json *value, struct plan *plan,
                      struct problems *problems)
{
    static const char *const item_keys[] = {
        "cron", "lifetime", "enabled_lifetime", "tags", "timezone", "splay_sec", NULL};
    size_t earlier_errors = problems->error_count;
    const struct json *object = read_record(problems, value, item_keys);
    cron_read(&item->cron, read_required(problems, object, "cron"), json_get(object, "timezone"),
              problems);
    if (item->cron.zone)
        plan->zones_hash = zone_hash(plan->zones_hash, item->cron.zone);
    const struct json *lifetime = read_required(problems, object, "lifetime");
    if (read_integer(problems, lifetime, -MAX_LIFETIME, MAX_LIFETIME, &item->lifetime) &&
        !item->lifetime)
        problem_error(problems, lifetime, "a lifetime of 0 would never make a node");
    item->enabled_lifetime = -1;
    read_integer(problems, json_get(object, "enabled_lifetime"), -MAX_LIFETIME, MAX_LIFETIME,
                 &item->enabled_lifetime);
    if (item->enabled_lifetime == -1)
        item->enabled_lifetime = item->lifetime;
    read_strings(problems, json_get(object, "tags"), &item->tags);
    int64_t splay = 0;
    read_integer(problems, json_get(object, "splay_sec"), 0, INT32_MAX, &splay);
    item->delay =
        (int64_t)((double)splay * hash_fraction(hash_text(hash_text(0, "splay"), plan->instance)));
    plan->longest_splay = item->delay > plan->longest_splay ? item->delay : plan->longest_splay;
    return problems->error_count == earlier_errors;
}

static void *read_schedule(const struct json *prefs, struct source *source, struct plan *plan,
                           struct problems *problems)
{
    struct schedule *schedule = xcalloc(1, sizeof *schedule);
    schedule->format =
        format_read(problems, json_get(prefs, "format"), "{parent}:{time}", placeholders);
    double most = 0; /* items may share their times, so the sum could be too high */
    JSON_EACH (value, read_array(problems, json_get(prefs, "schedule"))) {
        struct item item = {0};
        double count = read_item(&item, value, plan, problems)
                           ? count_matches(&item, clock_wall_ms() / 1000)
                           : 0;
        most = count > most ? count : most;
        ARRAY_PUSH(schedule->items, item);
    }
    double parents = plan->least_nodes[source->parent_level];
    bool hopeless = parents < 1 && most > (double)plan->max_nodes;
    plan_expect(plan, source->parent_level + 1, (hopeless ? 1 : parents) * most,
                json_get(prefs, "schedule"), problems);
    return schedule;
}

static void note_change(struct build *build, int64_t time)
{
    if (time > build->now && time < build->next_change)
        build->next_change = time;
}

static void find_matches(const struct item *item, size_t index, struct build *build,
                         match_list *matches)
{
    int64_t now = build->now - item->delay;
    int64_t time =
        item->lifetime > 0 ? cron_next(&item->cron, now - item->lifetime + 1) : CRON_NEVER;
    for (; time <= now; time = cron_next(&item->cron, time + 1)) {
        ARRAY_PUSH(*matches, (struct match){time, now - time < item->enabled_lifetime, index});
        note_change(build, time + item->delay + item->lifetime);
        note_change(build, time + item->delay + item->enabled_lifetime);
    }
    /* Even a schedule with no future needs watching: the clock may be set back. */
    note_change(build, time == CRON_NEVER ? INT64_MAX - 1 : time + item->delay);
}

static int compare_matches(const void *left, const void *right)
{
    const struct match *a = left;
    const struct match *b = right;
    if (a->time != b->time)
        return a->time < b->time ? -1 : 1;
    return (a->item > b->item) - (a->item < b->item);
}

/* Merges the matches of each time into one, and gives each a moment, in the same order. */
static void merge_matches(const struct schedule *schedule, match_list *matches,
                          struct growth *growth)
{
    bool time_is_in_name = strstr(schedule->format, "{time") != NULL;
    const struct times *retired = time_is_in_name ? growth->build->retired : NULL;
    size_t kept = 0;
    ARRAY_SORT(*matches, compare_matches);
    for (size_t i = 0; i < matches->count; i++) {
        struct match match = matches->items[i];
        if (!kept || matches->items[kept - 1].time != match.time) {
            matches->items[kept++] = (struct match){
                .time = match.time, .enabled = !retired || !times_contain(retired, match.time)};
            ARRAY_PUSH(growth->draft.moments,
                       (struct moment){.time = time_is_in_name ? match.time : -1});
        }
        matches->items[kept - 1].enabled &= match.enabled;
        struct strings *united = &growth->draft.moments.items[growth->draft.moments.count - 1].tags;
        const struct strings *tags = &schedule->items.items[match.item].tags;
        for (size_t j = 0; j < tags->count; j++)
            if (!strings_contain(united, tags->items[j]))
                strings_add(united, tags->items[j]);
    }
    matches->count = kept;
}

static bool add_node(const struct schedule *schedule, const struct match *match, size_t moment,
                     uint32_t parent, struct growth *growth, struct error *error)
{
    char time[24];
    snprintf(time, sizeof time, "%" PRId64, match->time);
    struct buf name = {0};
    uint32_t added;
    bool ok = format_apply(&name, schedule->format, placeholders,
                           (const char *[]){draft_name(&growth->draft, parent), time}, error) &&
              growth_add(growth, parent, buf_text(&name), match->enabled, &added, error);
    if (ok && added != NO_NODE) {
        growth->draft.nodes.items[added].moment = (uint32_t)moment + 1;
        growth->draft.nodes.items[added].has_tags = true;
    }
    buf_free(&name);
    return ok;
}

static bool grow(const struct source *source, struct growth *growth, struct error *error)
{
    const struct schedule *schedule = source->prefs;
    match_list matches = {0};
    bool ok = true;
    /* With no parent it still notes its times, which tells pruning that they are not over. */
    bool has_parent = growth_next_parent(growth, source, 0) != NO_NODE;
    for (size_t i = 0; ok && i < schedule->items.count; i++) {
        double count = count_matches(&schedule->items.items[i], growth->build->now);
        if (!has_parent && count > (double)growth->plan->max_nodes)
            continue;
        ok = growth_reserve(growth, source, count, error);
        if (ok)
            find_matches(&schedule->items.items[i], i, growth->build, &matches);
        else
            note_change(growth->build, growth->build->now + 60);
    }
    size_t first_moment = growth->draft.moments.count;
    merge_matches(schedule, &matches, growth);
    for (uint32_t parent = 0;
         ok && (parent = growth_next_parent(growth, source, parent)) != NO_NODE; parent++)
        for (size_t i = 0; ok && i < matches.count; i++)
            ok = add_node(schedule, &matches.items[i], first_moment + i, parent, growth, error);
    ARRAY_FREE(matches);
    return ok;
}

static void free_schedule(void *prefs)
{
    struct schedule *schedule = prefs;
    for (size_t i = 0; i < schedule->items.count; i++) {
        cron_free(&schedule->items.items[i].cron);
        strings_free(&schedule->items.items[i].tags);
    }
    ARRAY_FREE(schedule->items);
    free(schedule->format);
    free(schedule);
}

const struct source_kind source_add_time = {
    .name = "add_time",
    .keys = keys,
    .has_parent_level = true,
    .read = read_schedule,
    .grow = grow,
    .free = free_schedule,
};
