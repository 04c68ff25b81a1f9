/* What is remembered of a task's latest result. */
#pragma once

#include "agent/runner/progress.h"
#include "agent/sched/sched.h"
#include "common/json/json.h"

/* Bistro's result_bits. */
enum {
    BIT_UNSTARTED = 1,
    BIT_RUNNING = 2,
    BIT_DONE = 4,
    BIT_INCOMPLETE = 8,
    BIT_FAILED = 16,
    BIT_ERROR = 32,
    BIT_BACKOFF = 64,
    BIT_AVOIDED = 128,
    BIT_DISABLED = 256,
    BIT_KEEPS_DELAY = 512,
    BIT_OVERWRITABLE = 1024,
};

/* Owns its strings, unless a function says that it lends one. */
struct status {
    enum task_state state; /* waiting, backoff, failed or done */
    int64_t bits;
    int64_t time; /* epoch seconds */
    int64_t attempts;
    int64_t errors_in_a_row;   /* kills neither count nor end the row */
    int64_t delay;             /* seconds that this result waits */
    int64_t last_delay;        /* its place in the job's backoff list */
    int64_t retry_at_ms;       /* wall clock */
    int64_t node_time;         /* of its time node, or -1 */
    char *data;                /* a JSON object, or NULL */
    char *message;             /* what went wrong, or NULL */
    char *context;             /* the lines of stderr around that, or NULL */
    struct progress *progress; /* the latest of this run or an earlier one, or NULL */
};

/* A status, and whose it is. Owns its strings. */
struct named_status {
    char *job, *node;
    struct status status;
};

/* "waiting", "running", "backoff", "failed" or "done". */
const char *state_name(enum task_state state);
bool state_from_name(const char *name, enum task_state *state);

struct status status_copy(const struct status *status);
void status_free(struct status *status);
void named_status_free(struct named_status *named);
/* How long its backoff has yet to run. The wall clock may have been set, so never more than its
 * delay. */
int64_t status_wait_ms(const struct status *status, int64_t wall_ms);

/* Adds its data, if it has any, to an object under "data". */
void status_add_data(struct json *object, const struct status *status);

/* As one line of an export. Reading fills the names with copies. */
struct json *status_to_json(const char *job, const char *node, const struct status *status);
bool status_from_json(const struct json *value, char **job, char **node, struct status *status,
                      struct error *error);
