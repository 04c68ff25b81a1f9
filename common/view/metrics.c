/* The part of /metrics that both daemons have. A job's label is bistro_job, since Prometheus keeps
 * `job` for what it scrapes. */
#include "common/view/scope.h"

#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/net/metrics.h"
#include "common/net/stream.h"

struct series {
    struct buf *out;
    const char *name;
    const struct totals *totals;
    const char *job;
    const struct job_total *total;
};

static void add(const struct series *series, double value, const char *label, const char *text)
{
    metrics_sample(series->out, series->name, value, "bistro_job", series->job, label, text, NULL);
}

static void add_tasks(const struct series *series)
{
    for (int i = 0; i < COUNT_STATES; i++)
        add(series, (double)series->total->counts[i], "state", count_names[i]);
}

static void add_troubled_tasks(const struct series *series)
{
    for (int i = COUNT_STATES; i < COUNT_KINDS; i++)
        add(series, (double)series->total->counts[i], "trouble", count_names[i]);
}

static void add_hosts(const struct series *series)
{
    for (int i = 0; i < JOB_HOST_KINDS; i++)
        add(series, (double)series->total->hosts[i], "condition",
            i ? job_host_names[i] + strlen("hosts_") : "any");
    add(series, (double)total_hosts_lacking(series->totals, series->total), "condition", "lacking");
    add(series, (double)total_hosts_outdated(series->totals, series->total), "condition",
        "outdated");
}

/* value_of gives a hold's label as an allocated text, or NULL to leave the hold out. */
static void add_holds_by(const struct series *series, const char *label,
                         char *(*value_of)(const char *hold))
{
    enum { MOST_VALUES = 32 };
    struct map sums = {0};
    for (uint32_t i = 0; i < series->total->holds.count; i++) {
        const struct tally *tally = map_value(&series->total->holds, i);
        char *value = value_of(tally->text);
        if (value && (sums.count < MOST_VALUES || map_has(&sums, value)))
            *(int64_t *)map_slot(&sums, value, sizeof(int64_t)) += tally->count;
        free(value);
    }
    for (uint32_t i = 0; i < sums.count; i++)
        add(series, (double)*(int64_t *)map_value(&sums, i), label, map_key(&sums, i));
    map_free(&sums, free);
}

static char *kind_of(const char *hold)
{
    return xstrndup(hold, hold_line_kind_length(hold));
}

static void add_holds(const struct series *series)
{
    add_holds_by(series, "kind", kind_of);
}

static char *throttle_of(const char *hold)
{
    return hold_line_is(hold, HOLD_THROTTLE) ? hold_line_name(hold) : NULL;
}

static void add_throttled_hosts(const struct series *series)
{
    add_holds_by(series, "throttle", throttle_of);
}

static void add_rate(const struct series *series)
{
    add(series, (double)series->total->microrate / 1e6, NULL, NULL);
}

static void add_eta(const struct series *series)
{
    if (total_eta(series->total) >= 0)
        add(series, total_eta(series->total), NULL, NULL);
}

static void add_progress(const struct series *series)
{
    add(series, total_progress(series->totals, series->total), NULL, NULL);
}

/* Tasks choose their units, so the number of these series needs a bound. */
static void add_units(const struct series *series, size_t offset, double scale)
{
    enum { MOST_UNITS = 32 };
    const struct map *units = &series->total->progress.units;
    for (uint32_t i = 0; i < units->count && i < MOST_UNITS; i++) {
        uint64_t quantity;
        memcpy(&quantity, (const char *)map_value(units, i) + offset, sizeof quantity);
        add(series, (double)quantity / scale, "unit", map_key(units, i));
    }
}

static void add_units_done(const struct series *series)
{
    add_units(series, offsetof(struct unit_sum, done), 1);
}

static void add_units_expected(const struct series *series)
{
    add_units(series, offsetof(struct unit_sum, total), 1);
}

static void add_unit_rates(const struct series *series)
{
    add_units(series, offsetof(struct unit_sum, millirate), 1000);
}

static void add_oldest_success(const struct series *series)
{
    if (total_oldest_success_time(series->total))
        add(series, (double)total_oldest_success_time(series->total), NULL, NULL);
}

static void add_never_succeeded(const struct series *series)
{
    if (series->total->hosts[JOB_HOSTS_RECURRING])
        add(series, (double)series->total->never_succeeded, NULL, NULL);
}

static void add_next_time(const struct series *series)
{
    if (total_next_time(series->total))
        add(series, (double)total_next_time(series->total), NULL, NULL);
}

static void add_finished(const struct series *series)
{
    add(series, total_is_finished(series->totals, series->total), NULL, NULL);
}

static const struct {
    const char *name, *help;
    void (*add)(const struct series *series);
} families[] = {
    {"bistro_tasks", "Tasks, by state.", add_tasks},
    {"bistro_troubled_tasks", "Tasks that are infeasible, stuck, blocked, missed or vanished.",
     add_troubled_tasks},
    {"bistro_job_hosts", "Hosts on which a job is in each condition.", add_hosts},
    {"bistro_job_holds", "Holds on a job, added up over the hosts.", add_holds},
    {"bistro_job_throttled_hosts", "Hosts on which a throttle holds a job.", add_throttled_hosts},
    {"bistro_job_tasks_per_second", "How fast a job's tasks have lately been done.", add_rate},
    {"bistro_job_eta_seconds", "The time left on a job's slowest host.", add_eta},
    {"bistro_job_progress", "How much of a job is done, from 0 to 1.", add_progress},
    {"bistro_job_units_done", "What a job's tasks say that they have done.", add_units_done},
    {"bistro_job_units_expected", "The totals that a job's tasks have given.", add_units_expected},
    {"bistro_job_units_per_second", "How fast those units have lately been done.", add_unit_rates},
    {"bistro_job_oldest_success_timestamp_seconds",
     "The oldest of the last successes of a recurring job's tasks.", add_oldest_success},
    {"bistro_job_tasks_never_succeeded", "Tasks of a recurring job that have no success yet.",
     add_never_succeeded},
    {"bistro_job_next_timestamp_seconds", "When a job's next period opens on some host.",
     add_next_time},
    {"bistro_job_finished", "Whether a job is known to be all done.", add_finished},
};

void view_metrics(const struct view *view, struct buf *out)
{
    const struct totals *totals = view->totals;
    metrics_family(out, "bistro_hosts", "Hosts, by state.");
    for (int i = 0; i < HOST_STATES; i++)
        metrics_sample(out, "bistro_hosts", (double)totals->hosts[i], "state", host_state_names[i],
                       NULL);
    metrics_single(out, "bistro_hosts_unknown", "Hosts whose nodes have not been listed.",
                   (double)totals->hosts_unknown);
    metrics_single(out, "bistro_hosts_with_errors", "Hosts that report an error.",
                   (double)totals->hosts_with_errors);
    metrics_single(out, "bistro_hosts_duplicated", "Names that two agents claim.",
                   (double)totals->hosts_duplicated);
    metrics_single(out, "bistro_log_lines_dropped_total",
                   "Lines of this daemon's own log that stderr did not take.",
                   (double)log_losses().total);
    for (size_t i = 0; i < COUNT_OF(families); i++) {
        metrics_family(out, families[i].name, families[i].help);
        for (uint32_t j = 0; j < totals->jobs.count; j++)
            families[i].add(&(struct series){out, families[i].name, totals,
                                             map_key(&totals->jobs, j),
                                             map_value(&totals->jobs, j)});
    }
    view_shared_metrics(view, out);
}

static void add_report_age(struct buf *out, const char *name, const struct member *member)
{
    metrics_sample(out, name, (double)(clock_now_ms() - member->heard_ms) / 1000, "host",
                   member->name, NULL);
}

static void add_host_tasks(struct buf *out, const char *name, const struct member *member)
{
    for (int state = 0; state < COUNT_STATES; state++) {
        int64_t count = 0;
        for (size_t i = 0; i < member->report->jobs.count; i++)
            count += member->report->jobs.items[i].counts[state];
        metrics_sample(out, name, (double)count, "host", member->name, "state", count_names[state],
                       NULL);
    }
}

static const struct {
    const char *name, *help;
    void (*add)(struct buf *out, const char *name, const struct member *member);
} host_families[] = {
    {"bistro_host_report_age_seconds", "The time since a host's last report.", add_report_age},
    {"bistro_host_tasks", "A host's tasks of all jobs, by state.", add_host_tasks},
};

struct host_walk {
    struct view_source source;
    struct buf beginning;
    size_t family;
    char *last_host; /* that the family has had, or NULL */
};

static void start_walk(void *state, struct json_writer *out)
{
    struct host_walk *walk = state;
    walk->family = 0;
    buf_add_text(&out->text, buf_text(&walk->beginning));
}

static enum stream_step add_next_host(void *state, struct json_writer *out,
                                      struct http_stream *stream)
{
    struct host_walk *walk = state;
    struct view view = walk->source.look(walk->source.context);
    const char *family = host_families[walk->family].name;
    size_t index = walk->last_host ? view_seek(&view, walk->last_host) : 0;
    if (!walk->last_host)
        metrics_family(&out->text, family, host_families[walk->family].help);
    else if (index < view.count && strcmp(view.hosts[index]->name, walk->last_host) == 0)
        index++;
    const struct member *member = index < view.count ? view.hosts[index] : NULL;
    if (member && member->report)
        host_families[walk->family].add(&out->text, family, member);
    replace_string(&walk->last_host, member ? member->name : NULL);
    return member || ++walk->family < COUNT_OF(host_families) ? STREAM_MORE : STREAM_END;
}

static void free_walk(void *state)
{
    struct host_walk *walk = state;
    view_source_release(walk->source);
    buf_free(&walk->beginning);
    free(walk->last_host);
    free(walk);
}

void view_send_host_metrics(struct view_source source, struct http_request *request,
                            struct buf *text)
{
    static const struct stream_source kind = {METRICS_TYPE, start_walk, add_next_host, free_walk};
    struct host_walk *walk = xcalloc(1, sizeof *walk);
    *walk = (struct host_walk){.source = source, .beginning = *text};
    *text = (struct buf){0};
    http_stream(request, &kind, walk);
}
