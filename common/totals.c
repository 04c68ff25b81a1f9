#include "common/totals.h"

static const char *const host_state_names[HOST_STATES] = {"live", "stale", "stopped", "missing"};

struct job_total {
    int64_t counts[COUNT_KINDS];
    int64_t hosts, hosts_unknown, hosts_disabled, hosts_invalid, hosts_held;
    struct map errors, holds;
};

static void tally(struct map *hosts_by_message, const struct strings *messages, int sign)
{
    for (size_t i = 0; i < messages->count; i++) {
        int64_t *hosts = map_get(hosts_by_message, messages->items[i]);
        if (!hosts) {
            hosts = xcalloc(1, sizeof *hosts);
            map_put(hosts_by_message, messages->items[i], hosts);
        }
        *hosts += sign;
        if (!*hosts)
            free(map_remove(hosts_by_message, messages->items[i]));
    }
}

static void free_job(void *context)
{
    struct job_total *total = context;
    map_free(&total->errors, free);
    map_free(&total->holds, free);
    free(total);
}

static void count_job(struct totals *totals, const struct report_job *job, bool known, int sign)
{
    struct job_total *total = map_get(&totals->jobs, job->name);
    if (!total) {
        total = xcalloc(1, sizeof *total);
        map_put(&totals->jobs, job->name, total);
    }
    for (int i = 0; i < COUNT_KINDS; i++)
        total->counts[i] += sign * job->counts[i];
    total->hosts += sign;
    total->hosts_unknown += known ? 0 : sign;
    total->hosts_disabled += job->enabled ? 0 : sign;
    total->hosts_invalid += job->errors.count ? sign : 0;
    total->hosts_held += job->holds.count ? sign : 0;
    tally(&total->errors, &job->errors, sign);
    tally(&total->holds, &job->holds, sign);
    if (!total->hosts)
        free_job(map_remove(&totals->jobs, job->name));
}

static void count_report(struct totals *totals, const struct report *report, int sign)
{
    for (size_t i = 0; i < report->jobs.count; i++)
        count_job(totals, &report->jobs.items[i], report->known, sign);
    totals->hosts_unknown += report->known ? 0 : sign;
    totals->hosts_with_errors += report->errors.count ? sign : 0;
    tally(&totals->errors, &report->errors, sign);
    tally(&totals->warnings, &report->warnings, sign);
}

void totals_add(struct totals *totals, const struct report *report)
{
    count_report(totals, report, 1);
}

void totals_subtract(struct totals *totals, const struct report *report)
{
    count_report(totals, report, -1);
}

void totals_free(struct totals *totals)
{
    map_free(&totals->jobs, free_job);
    map_free(&totals->errors, free);
    map_free(&totals->warnings, free);
}

struct entry {
    const char *key;
    void *value;
};

static int by_key(const void *left, const void *right)
{
    return strcmp(((const struct entry *)left)->key, ((const struct entry *)right)->key);
}

static int commonest_first(const void *left, const void *right)
{
    int64_t more = *(int64_t *)((const struct entry *)right)->value -
                   *(int64_t *)((const struct entry *)left)->value;
    return more ? (more > 0 ? 1 : -1) : by_key(left, right);
}

static struct entry *sorted_entries(const struct map *map,
                                    int (*compare)(const void *, const void *))
{
    struct entry *entries = xcalloc(map->count, sizeof *entries);
    for (uint32_t i = 0; i < map->count; i++)
        entries[i] = (struct entry){map_key(map, i), map_value(map, i)};
    qsort(entries, map->count, sizeof *entries, compare);
    return entries;
}

static void write_commonest(struct json *object, const char *key,
                            const struct map *hosts_by_message)
{
    struct json *array = json_add_array(object, key);
    struct entry *entries = sorted_entries(hosts_by_message, commonest_first);
    for (uint32_t i = 0; i < hosts_by_message->count && i < REPORT_MAX_MESSAGES; i++)
        json_add_string(array, NULL, entries[i].key);
    free(entries);
}

static void write_job(struct json *jobs, const char *name, const struct job_total *total)
{
    struct json *job = json_add_object(jobs, NULL);
    json_add_string(job, "name", name);
    report_write_counts(job, total->counts);
    bool all_done = json_get_integer(job, "total", 0) == total->counts[COUNT_DONE];
    json_add_bool(job, "known", !total->hosts_unknown);
    json_add_bool(job, "enabled", total->hosts_disabled < total->hosts);
    json_add_bool(job, "finished", all_done && !total->hosts_unknown && !total->hosts_invalid);
    json_add_integer(job, "hosts", total->hosts);
    json_add_integer(job, "hosts_unknown", total->hosts_unknown);
    json_add_integer(job, "hosts_disabled", total->hosts_disabled);
    json_add_integer(job, "hosts_invalid", total->hosts_invalid);
    json_add_integer(job, "hosts_held", total->hosts_held);
    write_commonest(job, "errors", &total->errors);
    write_commonest(job, "holds", &total->holds);
}

struct json *totals_new_reply(const struct totals *totals)
{
    struct json *reply = json_new_object();
    struct json *states = json_add_object(reply, "host_states");
    int64_t not_live = 0;
    for (int i = 0; i < HOST_STATES; i++) {
        json_add_integer(states, host_state_names[i], totals->hosts[i]);
        not_live += i == HOST_LIVE ? 0 : totals->hosts[i];
    }
    json_add_integer(reply, "hosts_not_live", not_live);
    return reply;
}

struct json *totals_jobs_reply(const struct totals *totals)
{
    struct json *reply = totals_new_reply(totals);
    json_add_integer(reply, "hosts_unknown", totals->hosts_unknown);
    json_add_integer(reply, "hosts_with_errors", totals->hosts_with_errors);
    write_commonest(reply, "errors", &totals->errors);
    write_commonest(reply, "warnings", &totals->warnings);
    struct json *jobs = json_add_array(reply, "jobs");
    struct entry *entries = sorted_entries(&totals->jobs, by_key);
    for (uint32_t i = 0; i < totals->jobs.count; i++)
        write_job(jobs, entries[i].key, entries[i].value);
    free(entries);
    return reply;
}

void totals_write_host(struct json *hosts, const struct report *report, enum host_state state,
                       int64_t age_ms)
{
    struct json *host = json_add_object(hosts, NULL);
    json_add_string(host, "name", report->host);
    json_add_string(host, "state", host_state_names[state]);
    json_add_number(host, "age_sec", (double)age_ms / 1000);
    json_add_string(host, "version", report->version);
    report_write_id(host, "config_hash", report->config_hash);
    json_add_copy(host, "labels", report->labels);
    json_add_bool(host, "known", report->known);
    int64_t counts[COUNT_KINDS] = {0};
    for (size_t i = 0; i < report->jobs.count; i++)
        for (int kind = 0; kind < COUNT_KINDS; kind++)
            counts[kind] += report->jobs.items[i].counts[kind];
    report_write_counts(host, counts);
    json_add_strings(host, "errors", &report->errors);
    json_add_strings(host, "warnings", &report->warnings);
}
