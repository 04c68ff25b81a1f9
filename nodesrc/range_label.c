/* The `range_label` source: numbered children under each parent. */
#include "nodesrc/format.h"
#include "nodesrc/source.h"

#include <inttypes.h>
#include <stdio.h>

struct range {
    int64_t start, count;
    char *format;
    bool enabled;
};

static const char *const keys[] = {"parent_level", "start", "end", "format", "enabled", NULL};
static const char *const placeholders[] = {"parent", "i", "start", "end", NULL};

static void *read_range(const struct json *prefs, struct source *source, struct plan *plan,
                        struct problems *problems)
{
    const int64_t most = INT64_MAX / 2;
    struct range *range = xcalloc(1, sizeof *range);
    range->enabled = true;
    range->format = format_read(problems, json_get(prefs, "format"), "{parent}__{i}", placeholders);
    read_bool(problems, json_get(prefs, "enabled"), &range->enabled);
    int64_t end = most;
    bool has_start =
        read_integer(problems, read_required(problems, prefs, "start"), -most, most, &range->start);
    if (read_integer(problems, read_required(problems, prefs, "end"), -most, most, &end) &&
        has_start && end >= range->start) {
        range->count = end - range->start + 1;
        double parents = plan->least_nodes[source->parent_level];
        /* With no parents known yet, the range alone must still be within the limit. */
        bool hopeless = parents < 1 && range->count > plan->max_nodes;
        plan_expect(plan, source->parent_level + 1, (hopeless ? 1 : parents) * (double)range->count,
                    json_get(prefs, "end"), problems);
    } else if (has_start && end < range->start) {
        problem_warning(problems, json_get(prefs, "end"),
                        "this range ends before it starts, so it makes no nodes");
    }
    return range;
}

static bool grow(const struct source *source, struct growth *growth, struct error *error)
{
    const struct range *range = source->prefs;
    char number[24];
    char start[24];
    char end[24];
    snprintf(start, sizeof start, "%" PRId64, range->start);
    snprintf(end, sizeof end, "%" PRId64, range->start + range->count - 1);
    struct buf name = {0};
    bool ok = growth_reserve(growth, source, (double)range->count, error);
    for (uint32_t parent = 0;
         ok && (parent = growth_next_parent(growth, source, parent)) != NO_NODE; parent++) {
        for (int64_t i = 0; ok && i < range->count; i++) {
            snprintf(number, sizeof number, "%" PRId64, range->start + i);
            const char *values[] = {draft_name(&growth->draft, parent), number, start, end};
            uint32_t added;
            buf_truncate(&name, 0);
            ok = format_apply(&name, range->format, placeholders, values, error) &&
                 growth_add(growth, parent, buf_text(&name), range->enabled, &added, error);
        }
    }
    buf_free(&name);
    return ok;
}

static void free_range(void *prefs)
{
    free(((struct range *)prefs)->format);
    free(prefs);
}

const struct source_kind source_range_label = {
    .name = "range_label",
    .keys = keys,
    .has_parent_level = true,
    .read = read_range,
    .grow = grow,
    .free = free_range,
};
