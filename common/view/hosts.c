/* /v1/hosts, /v1/host and /v1/heatmap: the hosts one by one. */
#include "common/view/scope.h"

#include "common/base/clock.h"
#include "common/base/text.h"

#include <math.h>

/* A host's jobs, or its one job, added up. */
struct summary {
    const struct member *member;
    int64_t counts[COUNT_KINDS];
    uint64_t parts;
    double rate, eta;
    bool has_job, known, invalid, held, in_doubt, unfinished;
    bool has_work; /* it has tasks, or its time nodes have had some */
    bool is_due;   /* some unfinished job is not waiting for its next period */
    uint64_t config_hash;
};

static bool is_chosen(const struct report_job *job, const char *only_job)
{
    return !only_job || strcmp(job->name, only_job) == 0;
}

/* An adaptive or shared limit with tasks running under it is a host at work. */
static bool is_held(const struct report_job *job)
{
    size_t harmless =
        hold_lines_count(&job->holds, HOLD_SCHEDULE) + hold_lines_count(&job->holds, HOLD_ROLE);
    if (job->counts[COUNT_RUNNING])
        harmless += hold_lines_count(&job->holds, HOLD_ADAPTIVE) +
                    hold_lines_count(&job->holds, HOLD_SHARED);
    return job->holds.count > harmless || hold_lines_count(&job->faults, HOLD_SHARED);
}

static struct summary summarize(const struct member *member, const char *only_job)
{
    const struct report *report = member->report;
    struct summary summary = {.member = member, .known = report && report_is_known(report)};
    const struct report_job *only = only_job ? report_find_job(report, only_job) : NULL;
    summary.known = only ? report_job_is_known(report, only) : summary.known;
    bool estimated = summary.known;
    summary.unfinished = !report;
    summary.config_hash = report && !only_job ? report->config_hash : 0;
    for (size_t i = 0; report && i < report->jobs.count; i++) {
        const struct report_job *job = &report->jobs.items[i];
        if (!is_chosen(job, only_job))
            continue;
        for (int kind = 0; kind < COUNT_KINDS; kind++)
            summary.counts[kind] += job->counts[kind];
        summary.parts += (uint64_t)job->progress.parts;
        summary.has_job = true;
        summary.invalid = summary.invalid || job->errors.count;
        summary.held = summary.held || is_held(job);
        summary.has_work = summary.has_work || counts_total(job->counts) ||
                           (job->periods.count && !job->scheduled);
        summary.is_due =
            summary.is_due || job->counts[COUNT_RUNNING] ||
            (counts_left(job->counts) && !hold_lines_count(&job->holds, HOLD_SCHEDULE));
        summary.unfinished = summary.unfinished || job_is_unfinished(member, job) ||
                             job_is_outdated(member->fleet, member, job);
        summary.in_doubt = summary.in_doubt || job->doubts.count;
        summary.rate += member->state == HOST_LIVE ? job->rate : 0;
        double eta = job_eta(member, job);
        summary.eta = fmax(summary.eta, eta);
        estimated = estimated && eta >= 0;
        summary.config_hash = only_job ? job->config_hash : summary.config_hash;
    }
    summary.eta = estimated ? summary.eta : -1;
    return summary;
}

static bool is_failing(const struct summary *summary)
{
    return summary->counts[COUNT_FAILED] || summary->counts[COUNT_BACKOFF] ||
           summary->counts[COUNT_MISSED];
}

/* The worst first. */
enum condition {
    SILENT,
    FAILING,
    UNKNOWN,
    HELD,
    WORKING,
    SCHEDULED,
    LACKING,
    EMPTY,
    DONE,
    CONDITIONS
};

static const char *const condition_names[] = {"silent",    "failing", "unknown", "held", "working",
                                              "scheduled", "lacking", "empty",   "done", NULL};

/* The one word that says most. */
static enum condition condition(const struct summary *summary)
{
    if (summary->member->state != HOST_LIVE && summary->unfinished)
        return SILENT;
    if (!summary->has_job)
        return LACKING;
    if (!summary->unfinished)
        return summary->has_work ? DONE : EMPTY;
    if (summary->invalid || is_failing(summary))
        return FAILING;
    if (!summary->known || summary->in_doubt)
        return UNKNOWN;
    return summary->held ? HELD : summary->is_due ? WORKING : SCHEDULED;
}

static void write_notes(struct json *host, const struct report *report, const char *only_job)
{
    struct strings holds = {0};
    struct strings errors = {0};
    strings_add_all(&errors, &report->errors);
    for (size_t i = 0; i < report->jobs.count; i++) {
        const struct report_job *job = &report->jobs.items[i];
        if (is_chosen(job, only_job) && job->errors.count && errors.count < REPORT_MAX_MESSAGES)
            strings_take(&errors, xformat("job \"%s\": %s", job->name, job->errors.items[0]));
        for (size_t j = 0; is_chosen(job, only_job) && j < job->holds.count; j++)
            if (holds.count < REPORT_MAX_MESSAGES && !strings_contain(&holds, job->holds.items[j]))
                strings_add(&holds, job->holds.items[j]);
    }
    json_add_strings(host, "holds", &holds);
    json_add_strings(host, "errors", &errors);
    json_add_strings(host, "warnings", &report->warnings);
    strings_free(&holds);
    strings_free(&errors);
}

static void write_host(struct json *host, const struct member *member, const char *only_job)
{
    static const struct report never_heard;
    const struct report *report = member->report ? member->report : &never_heard;
    struct summary summary = summarize(member, only_job);
    json_add_string(host, "name", member->name);
    json_add_string(host, "state", host_state_names[member->state]);
    json_add_number(host, "age_sec",
                    member->report ? (double)(clock_now_ms() - member->heard_ms) / 1000 : NAN);
    json_add_string(host, "condition", condition_names[condition(&summary)]);
    json_add_string(host, "version", report->version);
    json_add_id(host, "config_hash", summary.config_hash);
    if (report->labels)
        json_add_copy(host, "labels", report->labels);
    else
        json_add_object(host, "labels");
    json_add_bool(host, "known", summary.known);
    json_add_bool(host, "duplicated", member->duplicated);
    json_add_bool(host, "control", report->control);
    counts_write(host, summary.counts);
    json_add_number(
        host, "progress",
        progress_share(summary.counts, summary.parts, summary.known && !summary.unfinished));
    write_pace(host, summary.rate, summary.eta);
    write_notes(host, report, only_job);
}

enum only {
    ONLY_HELD,
    ONLY_FAILING,
    ONLY_ERRORS,
    ONLY_LACKING,
    ONLY_UNFINISHED,
    ONLY_DUPLICATED,
    ANY
};
enum sort {
    BY_NAME,
    BY_STATE,
    BY_AGE,
    BY_PROGRESS,
    BY_RUNNING,
    BY_FAILED,
    BY_LEFT,
    BY_ETA,
    BY_CONDITION
};

struct listing {
    unsigned state, condition, only, sort, descending;
    const char *search, *config_hash;
};

static bool read_listing(struct listing *listing, struct http_request *request)
{
    static const char *const conditions[] = {"held",       "failing",    "errors", "lacking",
                                             "unfinished", "duplicated", NULL};
    static const char *const columns[] = {"name",   "state", "age", "progress",  "running",
                                          "failed", "left",  "eta", "condition", NULL};
    static const char *const orders[] = {"asc", "desc", NULL};
    *listing = (struct listing){.state = HOST_STATES,
                                .condition = CONDITIONS,
                                .only = ANY,
                                .search = http_parameter(request, "search"),
                                .config_hash = http_parameter(request, "config_hash")};
    return http_choice(request, "state", host_state_names, &listing->state) &&
           http_choice(request, "condition", condition_names, &listing->condition) &&
           http_choice(request, "only", conditions, &listing->only) &&
           http_choice(request, "sort", columns, &listing->sort) &&
           http_choice(request, "order", orders, &listing->descending);
}

static bool mentions(const struct member *member, const char *text)
{
    JSON_EACH (label, member->report ? member->report->labels : NULL)
        if (strcasestr(label->text, text))
            return true;
    return strcasestr(member->name, text);
}

static bool is_listed(const struct listing *listing, const struct summary *summary)
{
    const struct member *member = summary->member;
    const bool conditions[] = {
        [ONLY_HELD] = summary->held,
        [ONLY_FAILING] = is_failing(summary),
        [ONLY_ERRORS] = summary->invalid || (member->report && member->report->errors.count),
        [ONLY_LACKING] = member->report && !summary->has_job,
        [ONLY_UNFINISHED] = summary->unfinished,
        [ONLY_DUPLICATED] = member->duplicated,
        [ANY] = true,
    };
    return conditions[listing->only] &&
           (listing->condition == CONDITIONS || listing->condition == condition(summary)) &&
           (listing->state == HOST_STATES || listing->state == member->state) &&
           (!listing->search || mentions(member, listing->search)) &&
           (!listing->config_hash ||
            strtoull(listing->config_hash, NULL, 16) == summary->config_hash);
}

static double sort_key(const struct summary *summary, unsigned sort, size_t place_by_name)
{
    double total = (double)counts_total(summary->counts);
    const double keys[] = {
        [BY_NAME] = (double)place_by_name,
        [BY_STATE] = summary->member->state,
        [BY_AGE] = summary->member->report ? -(double)summary->member->heard_ms : INFINITY,
        [BY_PROGRESS] =
            total > 0 ? progress_share(summary->counts, summary->parts, true) : summary->known,
        [BY_RUNNING] = (double)summary->counts[COUNT_RUNNING],
        [BY_FAILED] = (double)(summary->counts[COUNT_FAILED] + summary->counts[COUNT_BACKOFF]),
        [BY_LEFT] = (double)counts_left(summary->counts),
        [BY_ETA] = summary->eta < 0 ? INFINITY : summary->eta,
        [BY_CONDITION] = condition(summary),
    };
    return keys[sort];
}

struct ranked_host {
    const struct member *member;
    double sort_key;
};

static int by_sort_key(const void *left, const void *right)
{
    const struct ranked_host *first = left;
    const struct ranked_host *second = right;
    return first->sort_key != second->sort_key ? (first->sort_key < second->sort_key ? -1 : 1)
                                               : strcmp(first->member->name, second->member->name);
}

static void write_listed_host(struct roll *roll, struct json_writer *out,
                              const struct member *member)
{
    struct json *host = json_new_object();
    write_host(host, member, roll->job);
    json_put_and_free(out, NULL, host);
}

struct json *view_hosts(const struct view *view, struct http_request *request, struct roll *roll)
{
    static const struct roll_style style = {"hosts", write_listed_host, NULL, NULL};
    struct page page;
    struct listing listing;
    struct scope scope;
    if (!http_page(request, &page) || !read_listing(&listing, request) ||
        !scope_open(&scope, view, request, false))
        return NULL;
    /* Adding up every host's jobs takes most of the time. */
    bool needs_sums = listing.only != ANY || listing.condition != CONDITIONS ||
                      listing.sort > BY_AGE || listing.config_hash;
    ARRAY(struct ranked_host) listed = {0};
    for (size_t i = 0; i < scope.hosts.count; i++) {
        const struct member *member = scope.hosts.items[i];
        struct summary summary =
            needs_sums ? summarize(member, scope.job) : (struct summary){.member = member};
        double key = (listing.descending ? -1 : 1) * sort_key(&summary, listing.sort, i);
        if (is_listed(&listing, &summary))
            ARRAY_PUSH(listed, (struct ranked_host){member, key});
    }
    ARRAY_SORT(listed, by_sort_key);
    struct json *reply = view_new_reply(view->totals);
    roll->style = &style;
    for (size_t i = 0; i < listed.count; i++)
        if (page_takes_next(&page))
            roll_add_host(roll, listed.items[i].member);
    json_add_integer(reply, "total", page.total);
    ARRAY_FREE(listed);
    scope_close(&scope);
    return reply;
}

static void write_job(struct json *object, const struct member *member,
                      const struct report_job *job)
{
    json_add_string(object, "name", job->name);
    counts_write(object, job->counts);
    struct progress_sum sum = {0};
    progress_sum_add(&sum, &job->progress, member->state == HOST_LIVE, 1);
    bool finished = !job_is_unfinished(member, job) && !job_is_outdated(member->fleet, member, job);
    progress_write(object, &sum, job->counts, finished);
    progress_sum_free(&sum);
    json_add_bool(object, "known", report_job_is_known(member->report, job));
    json_add_bool(object, "enabled", !job->disabled);
    json_add_bool(object, "paused", job->paused);
    json_add_id(object, "config_hash", job->config_hash);
    write_pace(object, member->state == HOST_LIVE ? job->rate : 0, job_eta(member, job));
    json_add_strings(object, "errors", &job->errors);
    json_add_strings(object, "holds", &job->holds);
    json_add_strings(object, "faults", &job->faults);
    json_add_strings(object, "doubts", &job->doubts);
    json_add_bool(object, "finished", finished);
    write_time(object, "next_time", job->next_time);
    write_time(object, "oldest_success_time", job->never_succeeded ? 0 : job->oldest_success_time);
    json_add_integer(object, "never_succeeded", job->never_succeeded);
    struct json *longest = json_add_array(object, "longest_tasks");
    for (size_t i = 0; i < job->longest.count; i++) {
        const struct report_task *running = &job->longest.items[i];
        struct json *task = json_add_object(longest, NULL);
        json_add_string(task, "node", running->node);
        json_add_integer(task, "running_sec", running->running_sec);
        progress_write_task(task, running->done, running->total, running->unit);
    }
}

struct json *view_host(const struct view *view, struct http_request *request, struct roll *roll)
{
    const char *name = http_parameter(request, "name");
    const struct member *found = name ? view_find(view, name) : NULL;
    if (!found) {
        if (name)
            http_fail(request, HTTP_NOTFOUND, "there is no host \"%s\"", name);
        else
            http_fail(request, HTTP_BADREQUEST, "\"name\" is required");
        return NULL;
    }
    const struct report *report = found->report;
    struct json *reply = view_new_reply(view->totals);
    write_host(json_add_object(reply, "host"), found, NULL);
    struct json *jobs = json_add_array(reply, "jobs");
    for (size_t i = 0; report && i < report->jobs.count; i++)
        write_job(json_add_object(jobs, NULL), found, &report->jobs.items[i]);
    return reply;
}

static void write_cell(struct roll *roll, struct json_writer *out, const struct member *member)
{
    struct summary summary = summarize(member, roll->job);
    struct json *cell = json_add_array(NULL, NULL);
    json_add_string(cell, NULL, member->name);
    json_add_string(cell, NULL, condition_names[condition(&summary)]);
    json_add_integer(cell, NULL, summary.counts[COUNT_DONE]);
    json_add_integer(cell, NULL, counts_total(summary.counts));
    json_put_and_free(out, NULL, cell);
}

static void open_cells(struct roll *roll, struct json_writer *out, const char *value)
{
    json_open(out, NULL, JSON_OBJECT);
    json_put_and_free(out, "value", json_add_string(NULL, NULL, value));
    json_open(out, "cells", JSON_ARRAY);
}

static void close_cells(struct roll *roll, struct json_writer *out, const char *value)
{
    json_close(out);
    json_close(out);
}

struct json *view_heatmap(const struct view *view, struct http_request *request, struct roll *roll)
{
    static const struct roll_style style = {"groups", write_cell, open_cells, close_cells};
    struct scope scope;
    if (!scope_open(&scope, view, request, false))
        return NULL;
    roll->style = &style;
    scope_add_groups(&scope, roll);
    scope_close(&scope);
    return view_new_reply(view->totals);
}
