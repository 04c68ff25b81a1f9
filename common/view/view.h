/* The routes that both daemons answer, in the same shapes. docs/api.md describes them. */
#pragma once

#include "common/fleet/selector.h"
#include "common/fleet/totals.h"
#include "common/net/http.h"

struct view {
    struct member *const *hosts; /* in order of name */
    size_t count;
    const struct totals *totals; /* of them all */
};

/* Where a view comes from. A long reply looks again for each host that it sends. */
struct view_source {
    struct view (*look)(void *context);
    /* Adds the daemon's own members to a reply. May be NULL. */
    void (*add)(void *context, const struct http_request *request, struct json *reply);
    /* Called once the reply has no more need of the context. May be NULL. */
    loop_callback *release;
    void *context;
};

void view_answer(struct view_source source, struct http_request *request);

/* For a table of routes; handle() calls view_answer(). */
#define VIEW_ROUTES(handle)                                                                        \
    {EVHTTP_REQ_GET, "/v1/jobs", handle}, {EVHTTP_REQ_GET, "/v1/job", handle},                     \
        {EVHTTP_REQ_GET, "/v1/hosts", handle}, {EVHTTP_REQ_GET, "/v1/host", handle},               \
        {EVHTTP_REQ_GET, "/v1/failures", handle}, {EVHTTP_REQ_GET, "/v1/heatmap", handle},         \
        {EVHTTP_REQ_GET, "/v1/history", handle}, {EVHTTP_REQ_GET, "/v1/successes", handle},        \
        {EVHTTP_REQ_GET, "/v1/shared", handle},                                                    \
    {                                                                                              \
        EVHTTP_REQ_GET, "/v1/labels", handle                                                       \
    }

/* Adds a time in epoch seconds, or null for 0. */
void write_time(struct json *object, const char *key, int64_t time);
/* For /v1/successes: the latest success time that is listed for that `older_than_sec`. */
int64_t successes_cutoff(int64_t age_sec);
/* A new reply that says how many hosts are in each state. */
struct json *view_new_reply(const struct totals *totals);
/* Missing hosts have no labels yet, so any choice of labels may include them, and does. */
bool view_selects(const struct host_selector *selector, const struct member *member);
/* Whether any host has the job. If none has, answers the request. */
bool view_check_job(const struct view *view, struct http_request *request, const char *job);

/* metrics.c: appends the series that both daemons have. */
void view_metrics(const struct view *view, struct buf *out);
/* Answers with some series, which it takes over, and then those of each host. */
void view_send_host_metrics(struct view_source source, struct http_request *request,
                            struct buf *text);
