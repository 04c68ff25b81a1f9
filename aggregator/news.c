#include "aggregator/news.h"

#include "common/base/clock.h"
#include "common/base/units.h"

#include <limits.h>
#include <unistd.h>

/* A longer gap between reviews means that the aggregator itself was stalled. */
enum { STALL_MS = 5000 };

struct news *news_new(struct event_base *base, struct fleet *fleet, struct memo *memo)
{
    char name[HOST_NAME_MAX + 1] = "";
    int64_t now = clock_now_ms();
    struct news *news = xcalloc(1, sizeof *news);
    *news = (struct news){
        .fleet = fleet,
        .notifier = notifier_new(base, memo, "aggregator",
                                 gethostname(name, sizeof name) == 0 && *name ? name : "localhost"),
        .watching_since_ms = now,
        .listening_since_ms = now,
        .reviewed_ms = now};
    told_init(&news->told, memo);
    awaited_init(&news->awaited, memo);
    fleet->listener = news_take_report;
    fleet->listener_context = news;
    return news;
}

void news_configure(struct news *news, const struct notify_settings *settings)
{
    notifier_configure(news->notifier, settings);
    bool is_on = notifier_is_on(news->notifier);
    if (is_on == news->told.is_kept)
        return;
    told_reset(&news->told, is_on);
    while (news->awaited.jobs.count)
        awaited_remove(&news->awaited, map_key(&news->awaited.jobs, news->awaited.jobs.count - 1));
    news->watching_since_ms = clock_now_ms();
    for (uint32_t i = 0; is_on && i < news->fleet->hosts.count; i++) {
        const struct member *member = map_value(&news->fleet->hosts, i);
        if (!member->report)
            continue;
        news_learn(news, member->report);
        if (news->watching_since_ms - member->heard_ms >= news->fleet->stale_after_ms) {
            told_host(&news->told, member->name)->silent = true;
            told_changed(&news->told, member->name);
        }
    }
}

/* An agent that has said goodbye with nothing left to do is not missed. */
static bool has_work_ahead(const struct member *member)
{
    for (size_t i = 0; i < member->report->jobs.count; i++) {
        const struct report_job *job = &member->report->jobs.items[i];
        if (!job->disabled &&
            (counts_left(job->counts) || job->next_time || (job->recurs && !job->scheduled) ||
             !report_job_is_known(member->report, job)))
            return true;
    }
    return false;
}

static void review_silence(struct news *news, const struct member *member, int64_t now)
{
    if (member->state == HOST_LIVE || (member->state == HOST_STOPPED && !has_work_ahead(member)))
        return;
    struct told_host *told = told_host(&news->told, member->name);
    if (!member->report && !told->missing_since_ms)
        told->missing_since_ms = now;
    int64_t silent_ms = now - (member->report ? member->heard_ms : told->missing_since_ms);
    if (told->silent || silent_ms < news->fleet->stale_after_ms)
        return;
    struct unit_text span = duration_format((double)silent_ms / 1000);
    char *message = !member->report ? xstrdup("it is on the roster, and has never reported")
                    : member->state == HOST_STOPPED
                        ? xformat("its agent was stopped %s ago, with work to come", span.text)
                        : xformat("it has not reported for %s", span.text);
    notifier_add(news->notifier, EVENT_HOST_SILENT, NULL, 1,
                 &(struct sample){member->name, NULL, message}, 1);
    free(message);
    told->silent = true;
    told_changed(&news->told, member->name);
}

static void review_hosts(struct news *news, const struct view *view, int64_t now)
{
    for (size_t i = 0; i < view->count; i++)
        review_silence(news, view->hosts[i], now);
    const struct map *told = &news->told.hosts;
    for (uint32_t i = told->count; i-- > 0;)
        if (!map_has(&news->fleet->hosts, map_key(told, i)))
            told_forget(&news->told, map_key(told, i));
}

static void review_jobs(struct news *news, const struct view *view)
{
    const struct map *jobs = &news->awaited.jobs;
    for (uint32_t i = jobs->count; i-- > 0;) {
        const char *name = map_key(jobs, i);
        const struct job_total *total = map_get(&view->totals->jobs, name);
        if (!total)
            awaited_remove(&news->awaited, name);
        else if (total_is_finished(view->totals, total))
            awaited_tell(&news->awaited, news->notifier, name, total->hosts[JOB_HOSTS_RECURRING],
                         total->counts[COUNT_DONE], total->hosts[JOB_HOSTS]);
    }
}

void news_review(struct news *news, int64_t now_ms)
{
    if (now_ms - news->reviewed_ms > STALL_MS)
        news->listening_since_ms = now_ms;
    news->reviewed_ms = now_ms;
    if (!news->told.is_kept)
        return;
    struct view view = fleet_view(news->fleet, now_ms);
    if (now_ms - news->listening_since_ms >= news->fleet->stale_after_ms)
        review_hosts(news, &view, now_ms);
    review_jobs(news, &view);
}

void news_free(struct news *news)
{
    if (!news)
        return;
    news->fleet->listener = NULL;
    awaited_free(&news->awaited);
    told_free(&news->told);
    notifier_free(news->notifier);
    free(news);
}
