#include "common/fleet/progress.h"

#include "common/fleet/report.h"

#include <math.h>

void progress_sum_add(struct progress_sum *sum, const struct report_progress *progress,
                      bool is_live, int sign)
{
    uint64_t factor = (uint64_t)(int64_t)sign;
    sum->parts += factor * (uint64_t)progress->parts;
    sum->sized += factor * (uint64_t)progress->sized;
    for (size_t i = 0; i < progress->units.count; i++) {
        const struct report_unit *unit = &progress->units.items[i];
        struct unit_sum *all = map_slot(&sum->units, unit->unit, sizeof *all);
        all->done += factor * (uint64_t)unit->done;
        all->total += factor * (uint64_t)unit->total;
        all->millirate += is_live ? factor * (uint64_t)round(unit->rate * 1000) : 0;
        all->hosts += sign;
        if (!all->hosts)
            free(map_remove(&sum->units, unit->unit));
    }
}

void progress_sum_free(struct progress_sum *sum)
{
    map_free(&sum->units, free);
}

double progress_share(const int64_t *counts, uint64_t parts, bool known)
{
    int64_t total = counts_total(counts);
    if (!total)
        return 0;
    if (known && counts[COUNT_DONE] == total)
        return 1;
    return fmin(((double)counts[COUNT_DONE] + (double)parts / PARTS_PER_TASK) / (double)total,
                1 - 1.0 / PARTS_PER_TASK);
}

/* Those that most hosts use come first. */
static void write_units(struct json *list, const struct map *units)
{
    struct strings written = {0};
    while (written.count < units->count && written.count < PROGRESS_MAX_UNITS) {
        const struct unit_sum *best = NULL;
        const char *name = "";
        for (uint32_t i = 0; i < units->count; i++) {
            const struct unit_sum *unit = map_value(units, i);
            if (!strings_contain(&written, map_key(units, i)) &&
                (!best || unit->hosts > best->hosts ||
                 (unit->hosts == best->hosts && strcmp(map_key(units, i), name) < 0))) {
                best = unit;
                name = map_key(units, i);
            }
        }
        if (!best)
            break;
        struct json *object = json_add_object(list, NULL);
        json_add_string(object, "unit", name);
        json_add_integer(object, "done", (int64_t)(best->done & INT64_MAX));
        json_add_integer(object, "total", (int64_t)(best->total & INT64_MAX));
        json_add_number(object, "rate", (double)best->millirate / 1000);
        strings_add(&written, name);
    }
    strings_free(&written);
}

void progress_write(struct json *object, const struct progress_sum *sum, const int64_t *counts,
                    bool known)
{
    uint64_t unfinished = (uint64_t)(counts_total(counts) - counts[COUNT_DONE]);
    json_add_number(object, "progress", progress_share(counts, sum->parts, known));
    write_units(json_add_array(object, "units"), &sum->units);
    json_add_integer(object, "tasks_without_total",
                     unfinished > sum->sized ? (int64_t)(unfinished - sum->sized) : 0);
}

void progress_write_task(struct json *object, int64_t done, int64_t total, const char *unit)
{
    if (!unit)
        return;
    struct json *progress = json_add_object(object, "progress");
    json_add_integer(progress, "done", done);
    if (total)
        json_add_integer(progress, "total", total);
    json_add_string(progress, "unit", unit);
}
