/* The routes' handlers, for this folder only. The context of each is the struct api_parts. */
#pragma once

#include "agent/api/api.h"
#include "common/net/stream.h"
#include "common/view/view.h"

/* The job that a parameter or a body names. If there is none, these answer the request. */
const struct job *api_find_job(const struct api_parts *parts, struct http_request *request,
                               const char *name);
/* Likewise, a node of the job's level; else NO_NODE. */
uint32_t api_find_node(const struct api_parts *parts, struct http_request *request,
                       const struct job *job, const char *name);

/* fleet_of_one.c */
void api_view(void *parts, struct http_request *request);
void api_metrics(void *context, struct http_request *request);

/* why.c */
void api_why(void *context, struct http_request *request);

/* periods.c */
void api_successes(const struct api_parts *parts, struct http_request *request);
void api_run(void *context, struct http_request *request);
void api_accept(void *context, struct http_request *request);
void api_refresh(void *context, struct http_request *request);
/* If the job recurs, adds the node's last success, and whether and why it is missed. */
void api_add_track(struct json *object, const struct api_parts *parts, const char *job,
                   const char *node);

/* pauses.c */
void api_pauses(void *parts, struct http_request *request);
void api_pause(void *context, struct http_request *request);
void api_resume(void *context, struct http_request *request);

/* views.c */
void api_throttles(void *context, struct http_request *request);
void api_agent(void *context, struct http_request *request);

/* tasks.c */
void api_tasks(void *context, struct http_request *request);

/* resources.c */
void api_resources(void *parts, struct http_request *request);

/* logs.c */
void api_logs(void *context, struct http_request *request);

/* actions.c */
void api_reload(void *context, struct http_request *request);
void api_upgrade(void *context, struct http_request *request);
void api_kill(void *context, struct http_request *request);
void api_forgive(void *context, struct http_request *request);
void api_rerun(void *context, struct http_request *request);
/* Answers with reply, which it takes over, once everything put so far is durable. */
void api_reply_when_saved(const struct api_parts *parts, struct http_request *request,
                          struct json *reply);

/* export.c */
void api_export(void *parts, struct http_request *request);

/* import.c */
void api_import(void *context, struct http_request *request);

/* envelope.c */
void api_envelope(void *parts, struct http_request *request);
