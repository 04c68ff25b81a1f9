/* A POSIX TZ string, such as "CET-1CEST,M3.5.0,M10.5.0/3". */
#pragma once

#include "nodesrc/zone.h"

struct zone_change {
    char form; /* 'M' for month, week and weekday; 'J' for a day that skips 29 February; else 'D' */
    int64_t month, week, day;
    int64_t seconds; /* local time of day */
};

struct zone_rule {
    int64_t standard, summer; /* offsets east of UTC */
    bool has_summer;
    struct zone_change to_summer, to_standard;
};

bool zone_rule_parse(const char *text, struct zone_rule *rule);
struct span zone_rule_span(const struct zone_rule *rule, int64_t time);
