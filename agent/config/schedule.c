#include "agent/config/schedule.h"

#include <strings.h>

static bool is_manual(const struct json *value)
{
    return json_is(value, JSON_STRING) && strcasecmp(value->text, "manual") == 0;
}

static void read_cron(struct job_schedule *schedule, const struct json *cron,
                      const struct json *timezone, struct problems *problems)
{
    schedule->kind = is_manual(cron) ? SCHEDULE_MANUAL : SCHEDULE_TIMED;
    if (schedule->kind == SCHEDULE_TIMED)
        cron_read(&schedule->cron, cron, timezone, problems);
    schedule->hash =
        schedule->cron.zone ? zone_hash(json_hash(cron), schedule->cron.zone) : json_hash(cron);
}

/* Counting from the epoch gives every host the same times. */
static void read_interval(struct job_schedule *schedule, const struct json *object,
                          struct problems *problems)
{
    int64_t seconds = 1;
    read_whole_seconds(problems, json_get(object, "every_sec"), 1, INT32_MAX, &seconds);
    if (json_get(object, "timezone"))
        problem_error(problems, json_get(object, "timezone"),
                      "\"every_sec\" counts from midnight UTC on 1 January 1970, so it takes no "
                      "time zone; for a local time of day, use \"cron\"");
    schedule->kind = SCHEDULE_TIMED;
    schedule->hash = (uint64_t)seconds;
    schedule->cron =
        (struct cron){.is_epoch = true, .epoch = {.end = CRON_LAST_TIME, .period = seconds}};
}

static void read_in_full(struct job_schedule *schedule, const struct json *object, const char *host,
                         struct problems *problems)
{
    static const char *const keys[] = {"cron",      "every_sec",        "timezone",
                                       "splay_sec", "start_within_sec", NULL};
    read_strict_record(problems, object, keys);
    if (!json_get(object, "cron") == !json_get(object, "every_sec"))
        problem_error(problems, object,
                      "a schedule needs exactly one of \"cron\" and \"every_sec\"");
    else if (json_get(object, "cron"))
        read_cron(schedule, json_get(object, "cron"), json_get(object, "timezone"), problems);
    else
        read_interval(schedule, object, problems);
    int64_t splay = 0;
    read_whole_seconds(problems, json_get(object, "splay_sec"), 0, INT32_MAX, &splay);
    read_whole_seconds(problems, json_get(object, "start_within_sec"), 1, INT32_MAX,
                       &schedule->start_within);
    schedule->delay = cron_splay(splay, host);
}

void schedule_read(struct job_schedule *schedule, const struct json *value, const char *host,
                   struct problems *problems)
{
    size_t earlier_errors = problems->error_count;
    if (json_is(value, JSON_OBJECT))
        read_in_full(schedule, value, host, problems);
    else if (json_is(value, JSON_STRING))
        read_cron(schedule, value, NULL, problems);
    else if (value)
        problem_error(problems, value,
                      "a schedule is a crontab string such as \"30 2 * * *\", the word \"manual\", "
                      "or an object with \"cron\" or \"every_sec\"");
    if (problems->error_count > earlier_errors)
        schedule->kind = SCHEDULE_UNREADABLE;
}

int64_t schedule_next(const struct job_schedule *schedule, int64_t from)
{
    return schedule->kind == SCHEDULE_TIMED ? cron_next(&schedule->cron, from) : CRON_NEVER;
}
