/* Bistro's envelope API: one POST that maps labels to calls, and gets each label's data or error.
 */
#pragma once

#include "agent/api/routes.h"

struct envelope;

/* How far a call has got in writing its data. It starts zeroed. */
struct call_place {
    bool has_begun, is_in_level;
    unsigned level;
    uint32_t name, node;
};

struct call {
    const struct api_parts *parts;
    const struct json *parameters;
    bool trusted;
    struct json *answer;      /* the handler adds "data" to this */
    struct problems problems; /* or records an error here */
    struct envelope *envelope;

    /* A handler whose data follows the number of nodes or tasks sets this instead of adding it.
     * Once every call has been handled, it writes a little more of "data" each time, and returns
     * whether there is more. What it leaves open is closed. The tree stays the same. */
    bool (*write_more)(struct call *call, struct json_writer *out);
    struct call_place place;
    struct map chosen_nodes; /* for its own use */
};

/* For a handler that answers later, by adding "data" or "error" and then calling call_finish().
 * The parameters last until then. */
void call_defer(struct call *call);
void call_finish(struct call *call);
PRINTF_LIKE(2) void call_fail(struct call *call, const char *format, ...);
/* A required string parameter, or NULL after failing the call. */
const char *call_string(struct call *call, const char *key);
/* Whether the optional list of names under key is absent, is empty, or has this one. */
bool call_selects(const struct call *call, const char *key, const char *name);

/* envelope_jobs.c */
void call_jobs(struct call *call);
void call_save_job(struct call *call);
void call_delete_job(struct call *call);

/* envelope_nodes.c */
void call_histogram(struct call *call);
void call_sorted_node_names(struct call *call);
void call_nodes(struct call *call);

/* envelope_tasks.c */
void call_running_tasks(struct call *call);
void call_job_node_runtime(struct call *call);
void call_task_logs(struct call *call);
void call_kill_task(struct call *call);
void call_forgive_jobs(struct call *call);
