#include "aggregator/fleet.h"

void fleet_init(struct fleet *fleet, int64_t stale_after_ms)
{
    *fleet = (struct fleet){.stale_after_ms = stale_after_ms};
    TAILQ_INIT(&fleet->live);
}

static void free_host(void *host)
{
    report_free(((struct fleet_host *)host)->report);
    free(host);
}

void fleet_free(struct fleet *fleet)
{
    map_free(&fleet->hosts, free_host);
    totals_free(&fleet->totals);
    ARRAY_FREE(fleet->by_name);
    ARRAY_FREE(fleet->unsaved);
}

static void set_state(struct fleet *fleet, struct fleet_host *host, enum host_state state)
{
    if (host->state == HOST_LIVE)
        TAILQ_REMOVE(&fleet->live, host, live_link);
    fleet->totals.hosts[host->state]--;
    host->state = state;
    fleet->totals.hosts[state]++;
    if (state == HOST_LIVE)
        TAILQ_INSERT_TAIL(&fleet->live, host, live_link);
}

struct fleet_host *fleet_restore(struct fleet *fleet, struct report *report, int64_t heard_ms)
{
    struct fleet_host *host = xcalloc(1, sizeof *host);
    *host = (struct fleet_host){.report = report,
                                .state = report->goodbye ? HOST_STOPPED : HOST_STALE,
                                .heard_ms = heard_ms};
    map_put(&fleet->hosts, report->host, host);
    ARRAY_PUSH(fleet->by_name, host);
    fleet->sorted = false;
    fleet->totals.hosts[host->state]++;
    totals_add(&fleet->totals, report);
    return host;
}

static enum intake judge(const struct fleet_host *host, const struct report *report)
{
    if (report->run_id == host->report->run_id)
        return report->sequence > host->report->sequence ? INTAKE_NEW : INTAKE_REPEATED;
    for (size_t i = 0; i < FLEET_RETIRED_RUNS; i++)
        if (host->retired_runs[i] == report->run_id)
            return INTAKE_RETIRED_RUN;
    return INTAKE_NEW;
}

static void replace_report(struct fleet *fleet, struct fleet_host *host, struct report *report)
{
    if (report->run_id != host->report->run_id) {
        memmove(host->retired_runs + 1, host->retired_runs,
                sizeof host->retired_runs - sizeof(uint64_t));
        host->retired_runs[0] = host->report->run_id;
    }
    /* Adding first keeps the entries that both have. */
    totals_add(&fleet->totals, report);
    totals_subtract(&fleet->totals, host->report);
    report_free(host->report);
    host->report = report;
}

enum intake fleet_take(struct fleet *fleet, struct report *report, int64_t now_ms)
{
    struct fleet_host *host = map_get(&fleet->hosts, report->host);
    enum intake intake = host                                   ? judge(host, report)
                         : fleet->hosts.count < FLEET_MAX_HOSTS ? INTAKE_NEW
                                                                : INTAKE_FULL;
    if (intake != INTAKE_NEW)
        return intake;
    if (host)
        replace_report(fleet, host, report);
    else
        host = fleet_restore(fleet, report, now_ms);
    host->heard_ms = now_ms;
    set_state(fleet, host, report->goodbye ? HOST_STOPPED : HOST_LIVE);
    if (!host->unsaved)
        ARRAY_PUSH(fleet->unsaved, host);
    host->unsaved = true;
    return INTAKE_NEW;
}

void fleet_age(struct fleet *fleet, int64_t now_ms)
{
    for (struct fleet_host *host;
         (host = TAILQ_FIRST(&fleet->live)) && now_ms - host->heard_ms >= fleet->stale_after_ms;)
        set_state(fleet, host, HOST_STALE);
}

static int compare_names(const void *left, const void *right)
{
    return strcmp((*(struct fleet_host *const *)left)->report->host,
                  (*(struct fleet_host *const *)right)->report->host);
}

void fleet_sort(struct fleet *fleet)
{
    if (!fleet->sorted)
        ARRAY_SORT(fleet->by_name, compare_names);
    fleet->sorted = true;
}
