#include "aggregator/history.h"

enum { FIRST_STEP_SEC = 1, LAST_STEP_SEC = 4096, CLOCK_DOUBT_SEC = 3600 };

static void free_series(void *context)
{
    struct series *series = context;
    ARRAY_FREE(series->points);
    free(series);
}

static struct series *series_of(struct history *history, const char *job)
{
    struct series *series = map_slot(&history->jobs, job, sizeof *series);
    series->step_sec = series->step_sec ? series->step_sec : FIRST_STEP_SEC;
    return series;
}

static void make_room(struct series *series)
{
    struct point *points = series->points.items;
    if (series->step_sec >= LAST_STEP_SEC) {
        memmove(points, points + 1, --series->points.count * sizeof *points);
        return;
    }
    series->step_sec *= 2;
    series->points.count /= 2;
    for (size_t i = 1; i < series->points.count; i++)
        points[i] = points[2 * i + 1];
}

static bool is_level(struct point first, struct point second)
{
    return first.done == second.done && first.failed == second.failed &&
           first.total == second.total;
}

/* After the clock is set back, some points lie in the future. If they are a brief tail, they were
 * wrong. Otherwise the clock may be, so they go only once it has stayed behind them for an hour.
 * Returns whether a point can be added. */
static bool drop_future(struct series *series, int64_t time)
{
    const struct point *points = series->points.items;
    size_t count = series->points.count;
    size_t past = count;
    while (past && points[past - 1].time > time)
        past--;
    bool is_brief = past == count || (past && points[past].time - time > CLOCK_DOUBT_SEC &&
                                      points[count - 1].time - points[past].time < CLOCK_DOUBT_SEC);
    bool is_slight = count && points[count - 1].time - time < series->step_sec + 60;
    if (!is_brief && !is_slight && ++series->seconds_behind < CLOCK_DOUBT_SEC)
        return false;
    series->seconds_behind = 0;
    series->points.count = past;
    return true;
}

/* Returns whether it changed anything. A level stretch takes no room, however long it lasts. */
static bool add_point(struct series *series, struct point point)
{
    if (!drop_future(series, point.time))
        return false;
    size_t count = series->points.count;
    struct point *points = series->points.items;
    if (count >= 2 && is_level(points[count - 1], point) && is_level(points[count - 2], point)) {
        points[count - 1].time = point.time;
        return false;
    }
    /* The last point follows the present until it is a step past the one before it. */
    if (count >= 2 && points[count - 1].time - points[count - 2].time < series->step_sec)
        series->points.count--;
    else if (count >= HISTORY_POINTS)
        make_room(series);
    ARRAY_PUSH(series->points, point);
    return true;
}

void history_record(struct history *history, const struct totals *totals, int64_t time)
{
    for (uint32_t i = history->jobs.count; i-- > 0;) {
        if (!map_has(&totals->jobs, map_key(&history->jobs, i))) {
            free_series(map_remove(&history->jobs, map_key(&history->jobs, i)));
            history->unsaved = true;
        }
    }
    for (uint32_t i = 0; i < totals->jobs.count; i++) {
        const int64_t *counts = ((const struct job_total *)map_value(&totals->jobs, i))->counts;
        history->unsaved |= add_point(
            series_of(history, map_key(&totals->jobs, i)),
            (struct point){time, counts[COUNT_DONE], counts[COUNT_FAILED], counts_total(counts)});
    }
}

void history_write(const struct history *history, const char *job, struct json *object)
{
    const struct series *series = map_get(&history->jobs, job);
    json_add_integer(object, "step_sec", series ? series->step_sec : FIRST_STEP_SEC);
    struct json *list = json_add_array(object, "points");
    for (size_t i = 0; series && i < series->points.count; i++) {
        const struct point *point = &series->points.items[i];
        const int64_t values[] = {point->time, point->done, point->failed, point->total};
        struct json *entry = json_add_array(list, NULL);
        for (size_t j = 0; j < COUNT_OF(values); j++)
            json_add_integer(entry, NULL, values[j]);
    }
}

void history_read(struct history *history, const char *job, const struct json *object)
{
    struct series *series = series_of(history, job);
    series->step_sec = json_get_integer(object, "step_sec", FIRST_STEP_SEC);
    JSON_EACH (entry, json_get(object, "points")) {
        int64_t values[4] = {0};
        size_t count = 0;
        JSON_EACH (value, entry)
            if (count < COUNT_OF(values))
                json_to_integer(value, &values[count++]);
        ARRAY_PUSH(series->points, (struct point){values[0], values[1], values[2], values[3]});
    }
}

void history_free(struct history *history)
{
    map_free(&history->jobs, free_series);
}
