/* The routes about periods, last successes and vanished nodes that only an agent can answer. */
#include "agent/api/routes.h"

#include "common/base/log.h"

#include <inttypes.h>

void api_add_track(struct json *object, const struct api_parts *parts, const char *job,
                   const char *node)
{
    const struct timeline *timeline = periods_timeline(parts->results, job);
    const struct track *track = timeline ? map_get(&timeline->tracks, node) : NULL;
    if (!track)
        return;
    bool is_missed = periods_is_missed(parts->results, job, node);
    write_time(object, "success_time", track->success_time);
    json_add_bool(object, "missed", is_missed);
    if (is_missed) {
        json_add_integer(object, "missed_since", track->missed_since);
        json_add_string(object, "cause", track->cause);
    }
}

struct last_success {
    int64_t time;
    const char *node;
};

static int oldest_first(const void *left, const void *right)
{
    const struct last_success *first = left;
    const struct last_success *second = right;
    return first->time != second->time ? (first->time < second->time ? -1 : 1)
                                       : strcmp(first->node, second->node);
}

struct stale_list {
    const struct api_parts *parts;
    char *job;
    struct strings nodes;
    struct json *rest; /* the other members of the reply */
    size_t next;
};

static void start(void *state, struct json_writer *out)
{
    struct stale_list *listing = state;
    listing->next = 0;
    json_open(out, NULL, JSON_OBJECT);
    JSON_EACH (member, listing->rest)
        json_put_and_free(out, member->key, json_add_copy(NULL, NULL, member));
    json_open(out, "tasks", JSON_ARRAY);
}

static enum stream_step next(void *state, struct json_writer *out, struct http_stream *stream)
{
    struct stale_list *listing = state;
    if (listing->next == listing->nodes.count)
        return STREAM_END;
    const char *node = listing->nodes.items[listing->next++];
    struct json *task = json_new_object();
    json_add_string(task, "host", catalog_config(listing->parts->catalog)->daemon.name);
    json_add_string(task, "host_state", host_state_names[HOST_LIVE]);
    json_add_string(task, "node", node);
    api_add_track(task, listing->parts, listing->job, node);
    json_put_and_free(out, NULL, task);
    return STREAM_MORE;
}

static void free_listing(void *state)
{
    struct stale_list *listing = state;
    strings_free(&listing->nodes);
    json_free(listing->rest);
    free(listing->job);
    free(listing);
}

static struct json *describe_listing(const struct api_parts *parts, const struct job *job,
                                     int64_t total)
{
    const char *parent;
    bool recurs = job->schedule.kind || job->time_level;
    bool is_known = catalog_knows_nodes(parts->catalog) && !results_read_fault(parts->results) &&
                    !sched_counts(sched_find_job(parts->sched, job->spec.name))->unlisted &&
                    !results_vanished(parts->results, job, &parent);
    struct json *reply = view_new_reply(&(struct totals){.hosts[HOST_LIVE] = 1});
    json_add_array(reply, "more");
    json_add_integer(reply, "total", total);
    json_add_integer(reply, "more_at_most", 0);
    json_add_integer(reply, "hosts_with_more", 0);
    json_add_bool(reply, "recurs", recurs);
    struct json *unknown = json_add_object(reply, "unknown");
    json_add_integer(unknown, "hosts", !recurs || !is_known);
    struct json *samples = json_add_array(unknown, "samples");
    if (!recurs || !is_known)
        json_add_string(samples, NULL, job->config->daemon.name);
    return reply;
}

void api_successes(const struct api_parts *parts, struct http_request *request)
{
    static const struct stream_source source = {NULL, start, next, free_listing};
    const struct job *job = api_find_job(parts, request, http_parameter(request, "job"));
    struct page page;
    int64_t age = 0;
    if (!job || !http_integer(request, "older_than_sec", 0, INT32_MAX, &age) ||
        !http_page(request, &page))
        return;
    const struct timeline *timeline = periods_timeline(parts->results, job->spec.name);
    int64_t cutoff = successes_cutoff(age);
    ARRAY(struct last_success) found = {0};
    for (uint32_t i = 0; timeline && i < timeline->tracks.count; i++) {
        const struct track *track = map_value(&timeline->tracks, i);
        if (track->present && track->success_time <= cutoff)
            ARRAY_PUSH(found,
                       (struct last_success){track->success_time, map_key(&timeline->tracks, i)});
    }
    ARRAY_SORT(found, oldest_first);
    struct stale_list *listing = xcalloc(1, sizeof *listing);
    *listing = (struct stale_list){.parts = parts, .job = xstrdup(job->spec.name)};
    for (size_t i = 0; i < found.count; i++)
        if (page_takes_next(&page))
            strings_add(&listing->nodes, found.items[i].node);
    listing->rest = describe_listing(parts, job, page.total);
    ARRAY_FREE(found);
    http_stream(request, &source, listing);
}

/* Answers the request, and returns NULL, unless the body names a job and no hosts. */
static const struct job *find_own_job(const struct api_parts *parts, struct http_request *request)
{
    const struct json *body = http_body_or_fail(request);
    if (body && (json_get(body, "host") || json_get(body, "labels"))) {
        http_fail(request, HTTP_BADREQUEST, "to choose hosts, ask the aggregator");
        return NULL;
    }
    return body ? api_find_job(parts, request, json_get_string(body, "job", NULL)) : NULL;
}

void api_run(void *context, struct http_request *request)
{
    const struct api_parts *parts = context;
    const struct job *job = find_own_job(parts, request);
    bool only_missed = job && json_get_bool(http_body_or_fail(request), "missed", false);
    struct error error;
    if (!job)
        return;
    if (!job->schedule.kind) {
        http_fail(request, HTTP_CONFLICT,
                  "\"%s\" has no schedule; \"schedule\": \"manual\" gives it one with no times, "
                  "and `bistroctl rerun` runs it again without one",
                  job->spec.name);
    } else if (!job->spec.runnable) {
        http_fail(request, HTTP_CONFLICT, "the job is %s%s",
                  job->enabled ? "invalid: " : "disabled",
                  job->enabled ? job->errors.items[0] : "");
    } else if (!periods_run(parts->results, job, 0, only_missed, &error)) {
        http_fail(request, HTTP_SERVUNAVAIL, "%s", error.text);
    } else {
        log_info("run %s, from %s", job->spec.name, http_peer(request));
        gates_review(parts->gates);
        const struct period *period = periods_open(parts->results, job->spec.name);
        struct json *reply = json_new_object();
        write_time(reply, "period", period ? period->time : 0);
        json_add_integer(
            reply, "waiting",
            period
                ? sched_counts(sched_find_job(parts->sched, job->spec.name))->states[TASK_WAITING]
                : 0);
        api_reply_when_saved(parts, request, reply);
    }
}

void api_accept(void *context, struct http_request *request)
{
    const struct api_parts *parts = context;
    const struct json *body = http_body_or_fail(request);
    bool is_for_all =
        body && !json_get(body, "job") && !json_get(body, "host") && !json_get(body, "labels");
    const struct job *job = body && !is_for_all ? find_own_job(parts, request) : NULL;
    if (!job && !is_for_all)
        return;
    int64_t count = results_accept(parts->results, job);
    log_info("accept %" PRId64 " vanished nodes of %s, from %s", count,
             job ? job->spec.name : "every job", http_peer(request));
    struct json *reply = json_new_object();
    json_add_integer(reply, "accepted", count);
    api_reply_when_saved(parts, request, reply);
}

void api_refresh(void *context, struct http_request *request)
{
    gates_refresh(((const struct api_parts *)context)->gates);
    struct json *reply = json_new_object();
    json_add_bool(reply, "too_soon", false);
    http_reply(request, HTTP_OK, reply);
}
