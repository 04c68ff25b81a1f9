/* /v1/history: a job's recent periods, added up over the hosts. */
#include "common/view/scope.h"

#include "common/base/clock.h"

enum { MOST_PERIODS = 400 };

struct period_total {
    struct report_period sum; /* borrows its cause */
    int64_t unreported;       /* tasks of silent hosts, whose outcome is not known */
    int64_t hosts;
    const struct member *cause_host;
    struct crowd missing; /* the hosts that missed it, or have not told */
};

typedef ARRAY(struct period_total) period_list; /* newest first */

/* NULL if the list is full of newer ones. */
static struct period_total *period_at(period_list *list, int64_t time, size_t most)
{
    size_t low = 0;
    for (size_t high = list->count; low < high;) {
        size_t middle = (low + high) / 2;
        if (list->items[middle].sum.time > time)
            low = middle + 1;
        else
            high = middle;
    }
    if (low < list->count && list->items[low].sum.time == time)
        return &list->items[low];
    if (low >= most)
        return NULL;
    if (list->count < most)
        ARRAY_PUSH(*list, (struct period_total){0});
    memmove(list->items + low + 1, list->items + low,
            (list->count - 1 - low) * sizeof *list->items);
    list->items[low] = (struct period_total){.sum.time = time};
    return &list->items[low];
}

static void add_period(struct period_total *total, const struct report_period *period,
                       const struct member *member)
{
    bool is_live = member->state == HOST_LIVE;
    total->hosts++;
    total->sum.done += period->done;
    total->sum.missed += period->missed;
    *(is_live ? &total->sum.left : &total->unreported) += period->left;
    total->sum.open = total->sum.open || (period->open && is_live);
    total->sum.manual = total->sum.manual || period->manual;
    total->sum.partial = total->sum.partial || period->partial;
    if (period->missed || period->partial || (!is_live && period->left))
        crowd_add(&total->missing, member);
    if (period->cause && !total->sum.cause) {
        total->sum.cause = period->cause;
        total->cause_host = member;
    }
}

static bool has_period(const struct report_job *job, int64_t time)
{
    for (size_t i = 0; i < job->periods.count; i++)
        if (job->periods.items[i].time == time)
            return true;
    return false;
}

/* A period must not look whole while it lacks a host that is silent, or that its splay delays. */
static void add_absence(period_list *list, const struct report_job *job,
                        const struct member *member)
{
    for (size_t i = 0;
         job->next_period && i < list->count && list->items[i].sum.time >= job->next_period; i++) {
        struct period_total *total = &list->items[i];
        if (total->sum.manual || has_period(job, total->sum.time))
            continue;
        if (member->state != HOST_LIVE) {
            total->unreported += counts_total(job->counts);
            crowd_add(&total->missing, member);
        } else if (total->sum.time == job->next_period) {
            total->sum.left += counts_total(job->counts);
            total->sum.open = true;
        }
    }
}

static const char *outcome_of(const struct period_total *total)
{
    if (total->sum.missed || total->sum.partial)
        return "missed";
    return total->unreported ? "unknown"
           : total->sum.left ? "open"
           : total->sum.done ? "done"
                             : "empty";
}

static void write_period(struct json *object, const struct period_total *total)
{
    json_add_integer(object, "time", total->sum.time);
    json_add_string(object, "outcome", outcome_of(total));
    json_add_integer(object, "done", total->sum.done);
    json_add_integer(object, "missed", total->sum.missed);
    json_add_integer(object, "left", total->sum.left);
    json_add_integer(object, "unreported", total->unreported);
    json_add_bool(object, "open", total->sum.open);
    json_add_bool(object, "manual", total->sum.manual);
    json_add_bool(object, "partial", total->sum.partial);
    json_add_integer(object, "hosts", total->hosts);
    json_add_string(object, "cause", total->sum.cause);
    json_add_string(object, "cause_host", total->cause_host ? total->cause_host->name : NULL);
    crowd_write(json_add_object(object, "short"), &total->missing);
}

static void gather(period_list *list, const struct scope *scope, const char *name, size_t most)
{
    int64_t now = clock_wall_ms() / 1000;
    for (size_t i = 0; i < scope->hosts.count; i++) {
        const struct member *member = scope->hosts.items[i];
        const struct report_job *job = report_find_job(member->report, name);
        for (size_t j = 0; job && j < job->periods.count; j++) {
            struct period_total *total = period_at(list, job->periods.items[j].time, most);
            if (total)
                add_period(total, &job->periods.items[j], member);
        }
        if (job && member->state != HOST_LIVE && job->next_period && job->next_time <= now)
            period_at(list, job->next_period, most);
    }
    for (size_t i = 0; i < scope->hosts.count; i++) {
        const struct report_job *job = report_find_job(scope->hosts.items[i]->report, name);
        if (job)
            add_absence(list, job, scope->hosts.items[i]);
    }
}

void write_periods(struct json *object, const struct scope *scope, const char *job, size_t most)
{
    period_list list = {0};
    gather(&list, scope, job, most);
    struct json *periods = json_add_array(object, "periods");
    for (size_t i = 0; i < list.count; i++)
        write_period(json_add_object(periods, NULL), &list.items[i]);
    ARRAY_FREE(list);
}

struct json *view_history(const struct view *view, struct http_request *request, struct roll *roll)
{
    struct scope scope;
    int64_t limit = REPORT_MAX_PERIODS;
    if (!http_integer(request, "limit", 1, 10000, &limit) ||
        !scope_open(&scope, view, request, true))
        return NULL;
    struct totals totals = {0};
    for (size_t i = 0; !scope.is_whole && i < scope.hosts.count; i++)
        totals_add(&totals, scope.hosts.items[i], scope.job);
    struct json *reply = view_new_reply(scope.is_whole ? view->totals : &totals);
    write_job_total(json_add_object(reply, "job"), scope.is_whole ? view->totals : &totals,
                    scope.job);
    write_periods(reply, &scope, scope.job, limit < MOST_PERIODS ? (size_t)limit : MOST_PERIODS);
    totals_free(&totals);
    scope_close(&scope);
    return reply;
}
