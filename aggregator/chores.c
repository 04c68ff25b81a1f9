/* What the aggregator does by the clock. */
#include "aggregator/aggregator.h"

#include "common/base/clock.h"
#include "common/base/hash.h"
#include "common/fleet/roster.h"

#include <inttypes.h>
#include <sys/resource.h>
#include <sys/stat.h>

enum { EVERY_MS = 1000, SAVE_HISTORY_MS = 60000, CLOCK_DOUBT_MS = 3600000 };

void chores_forget(struct aggregator *aggregator, struct fleet_host *host, const char *why)
{
    log_info("forgot the host \"%s\", %s", host->member.name, why);
    store_remove_host(aggregator->store, host->member.name);
    fleet_forget(&aggregator->fleet, host);
}

/* Just after a start, every host looks as silent as the aggregator itself has been. And only the
 * wall clock says how long that was, so it gets time to be corrected. */
static void apply_retention(struct aggregator *aggregator, int64_t now)
{
    const struct map *hosts = &aggregator->fleet.hosts;
    int64_t retention_ms = aggregator->settings.forget_after_ms;
    int64_t uptime_ms = now - aggregator->started_ms;
    if (!retention_ms || uptime_ms < aggregator->fleet.stale_after_ms ||
        (uptime_ms < retention_ms && uptime_ms < CLOCK_DOUBT_MS))
        return;
    for (uint32_t i = hosts->count; i-- > 0;) {
        struct fleet_host *host = map_value(hosts, i);
        if (host->member.report && host->member.state != HOST_LIVE &&
            now - host->member.heard_ms >= retention_ms &&
            clock_wall_ms() - host->stored_heard_at_ms >= retention_ms)
            chores_forget(aggregator, host, "which has been silent for --forget-after");
    }
}

static void read_roster(struct aggregator *aggregator)
{
    const char *path = aggregator->settings.roster;
    struct stat status = {0};
    if (path)
        stat(path, &status);
    int64_t facts[] = {(int64_t)status.st_ino, status.st_size, status.st_ctim.tv_sec,
                       status.st_ctim.tv_nsec};
    uint64_t signature = hash_bytes(1, facts, sizeof facts);
    if (signature == aggregator->roster_signature)
        return;
    struct strings names = {0};
    struct error error;
    bool ok = !path || roster_read(path, &names, &error) ||
              FAIL(&error, "the last good roster is in use, because: %s", error.text);
    if (ok)
        fleet_expect(&aggregator->fleet, &names);
    log_standing_error(&aggregator->roster_error, ok ? NULL : error.text);
    aggregator->roster_signature = signature;
    strings_free(&names);
}

/* Out of descriptors, nanomsg spins, and further agents cannot connect. */
static void check_descriptors(struct aggregator *aggregator)
{
    enum { OTHER_USES = 2 * HTTP_MAX_CONNECTIONS };
    struct rlimit limit = {0};
    getrlimit(RLIMIT_NOFILE, &limit);
    int64_t used = OTHER_USES + receiver_connections(aggregator->receiver) +
                   broadcaster_connections(aggregator->broadcaster);
    char *message = xformat("the aggregator is near its limit of %ju open files, and needs two for "
                            "each host; raise LimitNOFILE",
                            (uintmax_t)limit.rlim_cur);
    log_standing_error(&aggregator->descriptor_error,
                       (rlim_t)used > limit.rlim_cur / 10 * 9 ? message : NULL);
    free(message);
}

void chores_do(void *context)
{
    struct aggregator *aggregator = context;
    int64_t now = clock_now_ms();
    read_roster(aggregator);
    apply_retention(aggregator, now);
    news_review(aggregator->news, now);
    history_record(&aggregator->history, fleet_view(&aggregator->fleet, now).totals,
                   clock_wall_ms() / 1000);
    if (now - aggregator->history_saved_ms >= SAVE_HISTORY_MS) {
        store_save_history(aggregator->store);
        aggregator->history_saved_ms = now;
    }
    check_descriptors(aggregator);
    timer_after(aggregator->chores, EVERY_MS);
}
