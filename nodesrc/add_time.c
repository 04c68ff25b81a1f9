/* The `add_time` source: a child under each parent for each recent time of a schedule. */
#include "common/base/clock.h"
#include "nodesrc/cron.h"
#include "nodesrc/format.h"
#include "nodesrc/source.h"

#include <inttypes.h>
#include <stdio.h>

#define MAX_LIFETIME ((int64_t)1 << 40)

/* Of the times that came and went while the agent was away, this many count as missed. */
enum { MOST_BYGONE_TIMES = 7 };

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
    bool is_over;     /* its lifetime has ended, so it is here only for having just expired */
    bool has_expired; /* it has stopped being enabled since the last accounting */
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
    const struct json *object = read_guarded_record(problems, value, item_keys, plan_lookalikes);
    cron_read(&item->cron, read_required(problems, object, "cron"), json_get(object, "timezone"),
              problems);
    if (item->cron.zone)
        plan->zones_hash = zone_hash(plan->zones_hash, item->cron.zone);
    const struct json *lifetime = read_required(problems, object, "lifetime");
    if (read_whole_seconds(problems, lifetime, -MAX_LIFETIME, MAX_LIFETIME, &item->lifetime) &&
        !item->lifetime)
        problem_error(problems, lifetime, "a lifetime of 0 would never make a node");
    item->enabled_lifetime = -1;
    read_whole_seconds(problems, json_get(object, "enabled_lifetime"), -MAX_LIFETIME, MAX_LIFETIME,
                       &item->enabled_lifetime);
    if (item->enabled_lifetime == -1)
        item->enabled_lifetime = item->lifetime;
    read_strings(problems, json_get(object, "tags"), &item->tags);
    int64_t splay = 0;
    read_whole_seconds(problems, json_get(object, "splay_sec"), 0, INT32_MAX, &splay);
    item->delay = cron_splay(splay, plan->instance);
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
    JSON_EACH_LISTED (value, read_objects(problems, json_get(prefs, "schedule"))) {
        struct item item = {0};
        double count = read_item(&item, value, plan, problems)
                           ? count_matches(&item, clock_wall_ms() / 1000)
                           : 0;
        most = count > most ? count : most;
        ARRAY_PUSH(schedule->items, item);
    }
    for (size_t i = 0; i < schedule->items.count; i++) {
        const struct item *item = &schedule->items.items[i];
        ARRAY_PUSH(plan->schedules,
                   (struct plan_schedule){&item->cron, item->delay, source->parent_level + 1});
    }
    if (strstr(schedule->format, "{time"))
        plan->time_levels |= 1U << (source->parent_level + 1);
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
    int64_t enabled_for =
        item->enabled_lifetime < item->lifetime ? item->enabled_lifetime : item->lifetime;
    int64_t first_expired = build->accounted_until && enabled_for > 0
                                ? build->accounted_until - item->delay - enabled_for + 1
                                : CRON_NEVER;
    int64_t bygone[MOST_BYGONE_TIMES];
    size_t count =
        cron_latest(&item->cron, first_expired, now - item->lifetime, bygone, COUNT_OF(bygone));
    for (size_t i = 0; i < count; i++)
        ARRAY_PUSH(*matches, (struct match){bygone[i], false, true, true, index});
    if (count)
        note_change(build, build->now + 1);
    int64_t time =
        item->lifetime > 0 ? cron_next(&item->cron, now - item->lifetime + 1) : CRON_NEVER;
    for (; time <= now; time = cron_next(&item->cron, time + 1)) {
        bool enabled = now - time < item->enabled_lifetime;
        ARRAY_PUSH(*matches,
                   (struct match){time, enabled, false, !enabled && time >= first_expired, index});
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

/* Merges the matches of one time, which start at first, and returns where those of the next do. */
static size_t merge_one_time(const struct schedule *schedule, const match_list *matches,
                             size_t first, struct match *merged, struct strings *united_tags)
{
    bool could_run = true;
    *merged = (struct match){.time = matches->items[first].time, .enabled = true, .is_over = true};
    for (; first < matches->count && matches->items[first].time == merged->time; first++) {
        const struct match *match = &matches->items[first];
        const struct item *item = &schedule->items.items[match->item];
        merged->enabled = merged->enabled && (match->enabled || match->is_over);
        merged->is_over = merged->is_over && match->is_over;
        merged->has_expired = merged->has_expired || match->has_expired;
        could_run = could_run && item->enabled_lifetime > 0;
        for (size_t i = 0; i < item->tags.count; i++)
            if (!strings_contain(united_tags, item->tags.items[i]))
                strings_add(united_tags, item->tags.items[i]);
    }
    merged->enabled = merged->enabled && !merged->is_over;
    merged->has_expired = merged->has_expired && !merged->enabled && could_run;
    return first;
}

/* Leaves one match for each time, and gives each a moment, in the same order. Returns how many are
 * there only for having just expired. */
static size_t merge_matches(const struct schedule *schedule, match_list *matches,
                            struct growth *growth)
{
    bool time_is_in_name = strstr(schedule->format, "{time") != NULL;
    const struct times *retired = time_is_in_name ? growth->build->retired : NULL;
    size_t kept = 0;
    size_t over = 0;
    ARRAY_SORT(*matches, compare_matches);
    for (size_t next = 0; next < matches->count;) {
        struct match merged;
        struct moment moment = {0};
        next = merge_one_time(schedule, matches, next, &merged, &moment.tags);
        bool is_retired = retired && times_contain(retired, merged.time);
        merged.enabled = merged.enabled && !is_retired;
        moment.time = time_is_in_name ? merged.time : -1;
        moment.has_expired = merged.has_expired && time_is_in_name && !is_retired;
        if (merged.is_over && !moment.has_expired) {
            strings_free(&moment.tags);
            continue;
        }
        over += merged.is_over;
        matches->items[kept++] = merged;
        ARRAY_PUSH(growth->draft.moments, moment);
    }
    matches->count = kept;
    return over;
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
    size_t over = merge_matches(schedule, &matches, growth);
    for (uint32_t parent = 0;
         ok && (parent = growth_next_parent(growth, source, parent)) != NO_NODE; parent++) {
        growth->extra_room += (double)over;
        for (size_t i = 0; ok && i < matches.count; i++)
            ok = add_node(schedule, &matches.items[i], first_moment + i, parent, growth, error);
    }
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
