/* Finds the news for aggregator.notify: in each report, by comparing it with what has been told of
 * its host; and by the clock, in the hosts' silence and the fleet's totals. */
#pragma once

#include "aggregator/fleet.h"
#include "aggregator/told.h"
#include "common/notice/awaited.h"

struct news {
    struct fleet *fleet;
    struct notifier *notifier;
    struct told told;
    struct awaited awaited;
    int64_t watching_since_ms;  /* what is older than this is no news */
    int64_t listening_since_ms; /* silence counts from here at the earliest */
    int64_t reviewed_ms;
};

/* Borrows the fleet, and hears of its reports from now on. */
struct news *news_new(struct event_base *base, struct fleet *fleet, struct memo *memo);
/* When a command is first set, the fleet as it stands is no news. */
void news_configure(struct news *news, const struct notify_settings *settings);
/* Call it every second. */
void news_review(struct news *news, int64_t now_ms);
/* Call it after memo_close(). */
void news_free(struct news *news);

/* news_reports.c. Learns a host's troubles without telling them. */
void news_learn(struct news *news, const struct report *report);
/* A fleet_listener. */
void news_take_report(void *context, const struct report *before, const struct report *report);
