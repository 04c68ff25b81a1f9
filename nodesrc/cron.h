/* Schedules: Bistro's cron items and crontab strings, and the times that they match. */
#pragma once

#include "common/json/read.h"
#include "nodesrc/zone.h"

#define CRON_NEVER INT64_MAX
/* The last second of the year 9999. */
#define CRON_LAST_TIME INT64_C(253402300799)

#define CRON_LAST_WEEK 5

/* Listed values if there are any; otherwise start, start + period, ... up to end. */
struct selector {
    ARRAY(int64_t) values; /* ascending */
    int64_t start, end, period;
};

/* What becomes of local times that a forward clock change leaves out. */
enum cron_gap { GAP_SKIP, GAP_JUST_BEFORE, GAP_JUST_AFTER };

struct cron {
    bool is_epoch;
    struct selector epoch;

    /* Bit n is set if value n matches. Days and months count from 1; Sunday is weekday 0. */
    uint64_t minutes, hours, days, weekdays, months;
    /* More days of the month. Bit n of the first is the day n days before the last. Bit n of the
     * second is the workday nearest to day n, and bit 0 is the last workday. */
    uint32_t days_from_end, nearest_workdays;
    /* More weekdays, for each week of the month from the first, and then for its last 7 days. */
    uint8_t weekdays_in_week[CRON_LAST_WEEK + 1];
    struct selector years;
    bool either_day; /* a date needs only one of days and weekdays */
    enum cron_gap gap;
    bool use_early, use_late; /* of a local time that occurs twice */
    struct zone *zone;
};

/* Reads an object or a crontab string into a zeroed cron. With no timezone value, the process's is
 * used. */
void cron_read(struct cron *cron, const struct json *value, const struct json *timezone,
               struct problems *problems);
void cron_free(struct cron *cron);

/* The first match at or after an epoch time, or CRON_NEVER. */
int64_t cron_next(const struct cron *cron, int64_t from);
/* Stores the last matches from one time to another, both included, oldest first. Returns how many,
 * which is at most `most`. */
size_t cron_latest(const struct cron *cron, int64_t from, int64_t to, int64_t *times, size_t most);
/* Appends the next three matches, as the clocks of the schedule's zone will show them. */
void cron_write_next(struct buf *out, const struct cron *cron, int64_t from);
/* How many seconds late a host runs a schedule with that splay. */
int64_t cron_splay(int64_t splay_sec, const char *host);
/* A lower bound on the matches from one time to another, within two days' worth of the truth. */
double cron_count(const struct cron *cron, int64_t from, int64_t to);
/* Whether any date matches, in any year. */
bool cron_has_a_date(const struct cron *cron);
