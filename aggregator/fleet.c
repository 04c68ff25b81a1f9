#include "aggregator/fleet.h"

#include "common/base/clock.h"

enum {
    QUIET_MS = 13000,     /* over two heartbeats */
    RECONNECT_MS = 10000, /* for all of a large fleet */
    UNSAID_AGE_MS = 1000, /* an agent of the first release notices an edit within this */
    RESENT_AGE_MS = 6000, /* a new connection brings the last report again, which may be this old */
};

void fleet_init(struct fleet *fleet, int64_t stale_after_ms, int64_t now_ms)
{
    *fleet = (struct fleet){
        .stale_after_ms = stale_after_ms,
        .confirm_by_ms = now_ms + (stale_after_ms < RECONNECT_MS ? stale_after_ms : RECONNECT_MS)};
    TAILQ_INIT(&fleet->live);
    for (int i = 0; i < URGENCIES; i++)
        TAILQ_INIT(&fleet->unsaved[i]);
}

static void free_host(void *context)
{
    struct fleet_host *host = context;
    report_free(host->member.report);
    ARRAY_FREE(host->runs.retired);
    free(host->member.name);
    free(host);
}

void fleet_free(struct fleet *fleet)
{
    map_free(&fleet->hosts, free_host);
    totals_free(&fleet->totals);
    ARRAY_FREE(fleet->by_name);
}

static struct fleet_host *add_host(struct fleet *fleet, const char *name)
{
    struct fleet_host *host = xcalloc(1, sizeof *host);
    host->member =
        (struct member){.name = xstrdup(name), .state = HOST_MISSING, .fleet = &fleet->totals};
    map_put(&fleet->hosts, name, host);
    totals_add(&fleet->totals, &host->member, NULL);
    fleet->sorted = false;
    return host;
}

/* Every change to a member goes through here, so that the totals follow. */
static void update(struct fleet *fleet, struct fleet_host *host, struct member next)
{
    struct member before = host->member;
    next.fleet = &fleet->totals;
    /* Adding first keeps the entries that both have. */
    totals_add(&fleet->totals, &next, NULL);
    totals_subtract(&fleet->totals, &before);
    bool moves = before.state != next.state || before.heard_ms != next.heard_ms;
    if (moves && before.state == HOST_LIVE)
        TAILQ_REMOVE(&fleet->live, host, live_link);
    if (moves && next.state == HOST_LIVE)
        TAILQ_INSERT_TAIL(&fleet->live, host, live_link);
    if (before.report != next.report)
        report_free(before.report);
    host->member = next;
}

static void set_urgency(struct fleet *fleet, struct fleet_host *host, enum urgency urgency)
{
    if (host->urgency != SAVED)
        TAILQ_REMOVE(&fleet->unsaved[host->urgency], host, save_link);
    host->urgency = urgency;
    if (urgency != SAVED)
        TAILQ_INSERT_TAIL(&fleet->unsaved[urgency], host, save_link);
}

struct fleet_host *fleet_next_unsaved(struct fleet *fleet, enum urgency least)
{
    for (enum urgency urgency = SAVE_SOON; urgency >= least && urgency > SAVED; urgency--) {
        struct fleet_host *host = TAILQ_FIRST(&fleet->unsaved[urgency]);
        if (host) {
            set_urgency(fleet, host, SAVED);
            return host;
        }
    }
    return NULL;
}

struct fleet_host *fleet_restore(struct fleet *fleet, struct report *report, int64_t heard_ms)
{
    struct fleet_host *host = add_host(fleet, report->host);
    update(fleet, host,
           (struct member){.name = host->member.name,
                           .report = report,
                           .state = report->goodbye ? HOST_STOPPED : HOST_STALE,
                           .heard_ms = heard_ms,
                           .unconfirmed = !report->goodbye});
    return host;
}

static bool has_room_for_jobs(const struct fleet *fleet, const struct report *report)
{
    size_t count = fleet->totals.jobs.count;
    if (count + report->jobs.count <= FLEET_MAX_JOBS)
        return true;
    for (size_t i = 0; i < report->jobs.count; i++)
        count += !map_has(&fleet->totals.jobs, report->jobs.items[i].name);
    return count <= FLEET_MAX_JOBS;
}

/* A report may have waited on the way, so it is dated no later than the last one and the host's
 * uptime allow. */
static void date_report(struct fleet_host *host, struct member *next, bool is_same_run)
{
    const struct report *report = next->report;
    bool follows = is_same_run && host->made_by_ms;
    int64_t passed_ms = follows ? report->uptime_ms - host->member.report->uptime_ms : 0;
    /* The two clocks may differ in speed by a thousandth. */
    int64_t latest_ms =
        follows ? host->made_by_ms + passed_ms + passed_ms / 1000 + 2 : next->heard_ms;
    host->made_by_ms = latest_ms < next->heard_ms ? latest_ms : next->heard_ms;
    next->made_ms = host->made_by_ms - (follows ? 0 : RESENT_AGE_MS);
    next->as_of_ms =
        next->made_ms - (report->checked_ago_ms ? report->checked_ago_ms : UNSAID_AGE_MS);
    if (follows && host->member.as_of_ms > next->as_of_ms)
        next->as_of_ms = host->member.as_of_ms;
}

enum intake fleet_take(struct fleet *fleet, struct report *report, int64_t now_ms)
{
    struct fleet_host *host = map_get(&fleet->hosts, report->host);
    if (!host && fleet->hosts.count >= FLEET_MAX_HOSTS)
        return INTAKE_TOO_MANY_HOSTS;
    if (!has_room_for_jobs(fleet, report))
        return INTAKE_TOO_MANY_JOBS;
    host = host ? host : add_host(fleet, report->host);
    struct member next = host->member;
    bool is_quiet = next.state == HOST_STOPPED || now_ms - next.heard_ms > QUIET_MS;
    enum verdict verdict = runs_judge(&host->runs, report, is_quiet, now_ms);
    if (verdict == VERDICT_OLD)
        return INTAKE_OLD;
    if (verdict == VERDICT_RIVAL) {
        host->rival_ms = now_ms;
        next.duplicated = !report->goodbye;
        update(fleet, host, next);
        return INTAKE_RIVAL;
    }
    if (fleet->listener)
        fleet->listener(fleet->listener_context, next.report, report);
    next = (struct member){.name = next.name,
                           .report = report,
                           .state = report->goodbye ? HOST_STOPPED : HOST_LIVE,
                           .heard_ms = now_ms,
                           .duplicated = next.duplicated && verdict == VERDICT_NEWER &&
                                         now_ms - host->rival_ms < QUIET_MS};
    date_report(host, &next, verdict == VERDICT_NEWER);
    update(fleet, host, next);
    enum urgency urgency =
        verdict == VERDICT_TAKEOVER || report->goodbye ? SAVE_SOON : SAVE_IN_TURN;
    if (urgency > host->urgency)
        set_urgency(fleet, host, urgency);
    return INTAKE_NEW;
}

void fleet_forget(struct fleet *fleet, struct fleet_host *host)
{
    update(fleet, host, (struct member){.name = host->member.name, .state = HOST_MISSING});
    set_urgency(fleet, host, SAVED);
    ARRAY_FREE(host->runs.retired);
    host->runs.current.id = 0;
    if (host->expected)
        return;
    totals_subtract(&fleet->totals, &host->member);
    free_host(map_remove(&fleet->hosts, host->member.name));
    fleet->sorted = false;
}

void fleet_expect(struct fleet *fleet, const struct strings *names)
{
    for (uint32_t i = 0; i < fleet->hosts.count; i++)
        ((struct fleet_host *)map_value(&fleet->hosts, i))->expected = false;
    for (size_t i = 0; i < names->count; i++) {
        struct fleet_host *host = map_get(&fleet->hosts, names->items[i]);
        (host ? host : add_host(fleet, names->items[i]))->expected = true;
    }
    for (uint32_t i = fleet->hosts.count; i-- > 0;) {
        struct fleet_host *host = map_value(&fleet->hosts, i);
        if (!host->expected && !host->member.report)
            fleet_forget(fleet, host);
    }
}

static int compare_names(const void *left, const void *right)
{
    return strcmp((*(struct member *const *)left)->name, (*(struct member *const *)right)->name);
}

static void give_up_confirming(struct fleet *fleet)
{
    fleet->confirm_by_ms = CLOCK_NEVER;
    for (uint32_t i = 0; i < fleet->hosts.count; i++) {
        struct fleet_host *host = map_value(&fleet->hosts, i);
        struct member next = host->member;
        next.unconfirmed = false;
        if (host->member.unconfirmed)
            update(fleet, host, next);
    }
}

struct view fleet_view(struct fleet *fleet, int64_t now_ms)
{
    if (now_ms >= fleet->confirm_by_ms)
        give_up_confirming(fleet);
    for (struct fleet_host *host; (host = TAILQ_FIRST(&fleet->live)) &&
                                  now_ms - host->member.heard_ms >= fleet->stale_after_ms;) {
        struct member next = host->member;
        next.state = HOST_STALE;
        update(fleet, host, next);
    }
    if (!fleet->sorted) {
        fleet->by_name.count = 0;
        for (uint32_t i = 0; i < fleet->hosts.count; i++)
            ARRAY_PUSH(fleet->by_name, map_value(&fleet->hosts, i));
        ARRAY_SORT(fleet->by_name, compare_names);
        fleet->sorted = true;
    }
    return (struct view){fleet->by_name.items, fleet->by_name.count, &fleet->totals};
}
