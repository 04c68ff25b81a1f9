/* GET /v1/why: what keeps a task, or each of a job's tasks, from running. */
#include "agent/api/routes.h"

#include "agent/sched/explain.h"
#include "common/base/clock.h"
#include "common/base/units.h"

#include <inttypes.h>

enum { MOST_HOLDERS = 20 };

static const char *const obstacle_names[OBSTACLE_KINDS] = {
    "ready",      "disabled",   "filter",   "partition", "infeasible",
    "infeasible", "dependency", "resource", "adaptive",  "reserved"};

/* One task, and the nearest thing in its way. */
struct inquiry {
    const struct api_parts *parts;
    const struct job *job;
    const struct holds *holds;
    size_t hold_count; /* how many of those, from the first, hold this task */
    uint32_t node;
    struct task_view view;
    struct obstacle obstacle;
};

static struct json *add_reason(struct json *list, const char *kind, char *text)
{
    struct json *reason = json_add_object(list, NULL);
    json_add_string(reason, "kind", kind);
    json_add_string(reason, "text", text);
    free(text);
    return reason;
}

/* A task that is in line for a shared resource of its own node says so in place of its job. */
static struct json *add_hold(struct json *list, const struct inquiry *inquiry, size_t index)
{
    const struct leases *leases = inquiry->parts->leases;
    const struct hold *hold = &inquiry->holds->list.items[index];
    if (hold->kind != HOLD_SHARED)
        return add_reason(list, hold_kind_names[hold->kind], xstrdup(hold->text));
    const struct json *holders = leases_holders(leases, inquiry->job);
    char *own = leases_explain_task(leases, inquiry->job, inquiry->node, &holders);
    struct json *reason =
        add_reason(list, hold_kind_names[hold->kind], own ? own : xstrdup(hold->text));
    if (holders)
        json_add_copy(reason, "holders", holders);
    return reason;
}

static char *explain_state(const struct inquiry *inquiry)
{
    const struct api_parts *parts = inquiry->parts;
    const char *job = inquiry->job->spec.name;
    const char *node = tree_name(catalog_tree(parts->catalog), inquiry->node);
    const struct status *status = results_get(parts->results, job, node);
    const char *message = status && status->message ? status->message : "no message";
    const struct task *task = tasks_find(parts->tasks, job, node);
    double wait_sec =
        (double)(sched_due(sched_find_job(parts->sched, job), node) - clock_now_ms()) / 1000;
    if (task)
        return xformat(
            "it has been running for %s",
            duration_format((double)(clock_wall_ms() - task_started_ms(task)) / 1000).text);
    if (inquiry->view.state == TASK_DONE && inquiry->job->schedule.kind)
        return xstrdup("it is done, until the next period");
    if (inquiry->view.state == TASK_FAILED && inquiry->job->schedule.kind)
        return xformat(
            "it has failed for this period, unless `bistroctl forgive` says otherwise: %s",
            message);
    if (inquiry->view.state == TASK_DONE)
        return xstrdup("it is done; `bistroctl rerun` would run it again");
    if (inquiry->view.state == TASK_FAILED)
        return xformat("it has failed for good, until `bistroctl forgive`: %s", message);
    if (inquiry->view.state == TASK_RESTING)
        return xformat("it runs again in %s, after working_wait", duration_format(wait_sec).text);
    return xformat("its next try is in %s, after attempt %" PRId64 ": %s",
                   duration_format(wait_sec).text, status ? status->attempts : 0, message);
}

static void add_holders(struct json *reason, const struct inquiry *inquiry)
{
    struct json *list = json_add_array(reason, "holders");
    TASKS_EACH (task, inquiry->parts->tasks) {
        amount held = sched_held(inquiry->parts->sched, task_run(task), inquiry->obstacle.resource,
                                 inquiry->obstacle.node);
        if (!held || list->count == MOST_HOLDERS)
            continue;
        struct json *holder = json_add_object(list, NULL);
        json_add_string(holder, "job", task_job(task));
        json_add_string(holder, "node", task_node(task));
        json_add_amount(holder, "amount", held);
        json_add_integer(holder, "running_sec", (clock_wall_ms() - task_started_ms(task)) / 1000);
    }
}

/* Of the throttles that adapt a resource, the one with the lowest limit. */
static struct json *add_ceiling(struct json *list, const struct inquiry *inquiry)
{
    const struct throttles *throttles = gates_throttles(inquiry->parts->gates);
    const struct throttle *lowest = NULL;
    for (size_t i = 0; i < throttles->list.count; i++) {
        const struct throttle *throttle = throttles->list.items[i];
        if (throttle->spec->adapts && throttle->spec->resource == inquiry->obstacle.resource &&
            (!lowest || throttle_limit(throttle) < throttle_limit(lowest)))
            lowest = throttle;
    }
    return add_reason(list, hold_kind_names[HOLD_ADAPTIVE],
                      lowest ? throttle_explain_limit(lowest) : xstrdup("its limit is lowered"));
}

static struct json *add_shortage(struct json *list, const struct inquiry *inquiry)
{
    const struct api_parts *parts = inquiry->parts;
    struct obstacle obstacle = inquiry->obstacle;
    const char *kind = obstacle_names[obstacle.kind];
    const char *resource =
        catalog_config(parts->catalog)->resources.items[obstacle.resource]->spec.name;
    const char *node = tree_name(catalog_tree(parts->catalog), obstacle.node);
    struct amount_text demand = amount_format(inquiry->job->spec.demands[obstacle.resource]);
    struct amount_text limit =
        amount_format(sched_limit(parts->sched, obstacle.resource, obstacle.node));
    struct amount_text used =
        amount_format(sched_used(parts->sched, obstacle.resource, obstacle.node));
    if (obstacle.kind == OBSTACLE_INFEASIBLE)
        return add_reason(list, kind,
                          xformat("it needs %s of \"%s\", but the limit on \"%s\" is %s",
                                  demand.text, resource, node, limit.text));
    struct json *reason =
        obstacle.kind == OBSTACLE_CEILING
            ? add_ceiling(list, inquiry)
            : add_reason(list, kind,
                         xformat("it needs %s of \"%s\" on \"%s\", where %s of %s is in use%s%s",
                                 demand.text, resource, node, used.text, limit.text,
                                 obstacle.job ? " and the rest is kept for the job " : "",
                                 obstacle.job ? obstacle.job : ""));
    add_holders(reason, inquiry);
    return reason;
}

static struct json *add_obstacle(struct json *list, const struct inquiry *inquiry)
{
    const struct api_parts *parts = inquiry->parts;
    struct obstacle obstacle = inquiry->obstacle;
    const char *kind = obstacle_names[obstacle.kind];
    const char *node = tree_name(catalog_tree(parts->catalog), obstacle.node);
    switch (obstacle.kind) {
    case OBSTACLE_NONE:
        return add_reason(list, kind, xstrdup("it is about to start"));
    case OBSTACLE_DISABLED_NODE:
        return add_reason(list, kind, xformat("the node \"%s\" is disabled", node));
    case OBSTACLE_FILTER:
        if (job_is_out_of_role(inquiry->job))
            return add_reason(
                list, kind,
                xformat("the job runs only on the %s", role_names[inquiry->job->run_on]));
        return add_reason(
            list, kind,
            xformat("the job's filters%s or placement leave out \"%s\", on the level %s",
                    inquiry->job->tables.count ? ", tables" : "", node,
                    config_level_name(catalog_config(parts->catalog),
                                      catalog_tree(parts->catalog)->nodes[obstacle.node].level)));
    case OBSTACLE_PARTITION:
        return add_reason(list, kind, xstrdup("it belongs to another agent's partition"));
    case OBSTACLE_INFEASIBLE_JOB:
        return add_reason(list, kind, xstrdup(inquiry->job->spec.infeasible));
    case OBSTACLE_DEPENDENCY: {
        struct task_view other =
            sched_task(parts->sched, sched_find_job(parts->sched, obstacle.job), node);
        return add_reason(
            list, kind,
            xformat("it waits for \"%s\" on \"%s\", %s%s", obstacle.job, node,
                    other.in_job ? "whose state is " : "but that job has no task there",
                    other.in_job ? state_name(other.state) : ""));
    }
    default:
        return add_shortage(list, inquiry);
    }
}

static bool is_outside(const struct inquiry *inquiry)
{
    return !inquiry->view.in_job && inquiry->view.state != TASK_RUNNING;
}

/* A hold says more than a full resource, and less than what is wrong with the one task. */
static bool is_held(const struct inquiry *inquiry)
{
    return inquiry->hold_count && inquiry->view.state == TASK_WAITING && !is_outside(inquiry) &&
           (!inquiry->obstacle.kind || inquiry->obstacle.kind >= OBSTACLE_FULL);
}

static void look_at(struct inquiry *inquiry, uint32_t node)
{
    const struct sched *sched = inquiry->parts->sched;
    const struct sched_job *tasks = sched_find_job(sched, inquiry->job->spec.name);
    inquiry->node = node;
    /* A wait for one node's shared resource comes last, and does not hold the other nodes. */
    size_t count = inquiry->holds->list.count;
    const struct hold *last = count ? &inquiry->holds->list.items[count - 1] : NULL;
    inquiry->hold_count = count - (last && last->kind == HOLD_SHARED && !last->is_fault &&
                                   !sched_is_barred(sched, tasks, node));
    inquiry->view = sched_task_at(sched, tasks, node);
    inquiry->obstacle = inquiry->view.state == TASK_WAITING || is_outside(inquiry)
                            ? sched_obstacle(sched, tasks, node)
                            : (struct obstacle){0};
}

/* The node must be missed. */
static struct json *add_miss(struct json *list, const struct api_parts *parts,
                             const struct job *job, const char *node)
{
    const struct track *track =
        must(map_get(&periods_timeline(parts->results, job->spec.name)->tracks, node));
    return add_reason(
        list, "missed",
        xformat("it has had no success since before the period of %.19sZ; the last time, %s",
                clock_format(track->missed_since * 1000).text,
                track->cause ? track->cause : "no cause was recorded"));
}

/* Between periods, such a task counts as failed. */
static bool is_only_missed(const struct inquiry *inquiry)
{
    const struct results *results = inquiry->parts->results;
    const char *job = inquiry->job->spec.name;
    return inquiry->view.state == TASK_FAILED && inquiry->job->schedule.kind &&
           !periods_open(results, job) &&
           periods_is_missed(results, job,
                             tree_name(catalog_tree(inquiry->parts->catalog), inquiry->node));
}

static struct json *add_first_reason(struct json *list, const struct inquiry *inquiry)
{
    if (!is_outside(inquiry) && is_only_missed(inquiry))
        return add_miss(list, inquiry->parts, inquiry->job,
                        tree_name(catalog_tree(inquiry->parts->catalog), inquiry->node));
    if (is_held(inquiry))
        return add_hold(list, inquiry, 0);
    if (inquiry->view.state == TASK_WAITING || is_outside(inquiry))
        return add_obstacle(list, inquiry);
    return add_reason(list, state_name(inquiry->view.state), explain_state(inquiry));
}

static void explain_task(struct json *reply, const struct inquiry *inquiry)
{
    enum task_state state = inquiry->view.state;
    json_add_string(reply, "node", tree_name(catalog_tree(inquiry->parts->catalog), inquiry->node));
    json_add_string(reply, "state", is_outside(inquiry) ? NULL : state_name(state));
    struct json *list = json_add_array(reply, "reasons");
    add_first_reason(list, inquiry);
    const struct tree *tree = catalog_tree(inquiry->parts->catalog);
    uint32_t tracked = inquiry->node;
    while (inquiry->job->time_level && tree->nodes[tracked].level >= inquiry->job->time_level)
        tracked = tree->nodes[tracked].parent;
    if (!is_only_missed(inquiry) &&
        periods_is_missed(inquiry->parts->results, inquiry->job->spec.name,
                          tree_name(tree, tracked)))
        add_miss(list, inquiry->parts, inquiry->job, tree_name(tree, tracked));
    if (is_outside(inquiry) || state == TASK_RUNNING || state == TASK_DONE)
        return;
    for (size_t i = is_held(inquiry); i < inquiry->hold_count; i++)
        add_hold(list, inquiry, i);
    if (is_held(inquiry) && inquiry->obstacle.kind)
        add_obstacle(list, inquiry);
}

/* The tasks that have the same reason, but for the nodes that it names. */
struct cause {
    bool held;
    enum task_state state;
    struct obstacle obstacle;
    int64_t count;
    struct json *reason;
};

static bool is_same_cause(const struct cause *first, const struct cause *second)
{
    return first->held || second->held
               ? first->held == second->held
               : first->state == second->state && first->obstacle.kind == second->obstacle.kind &&
                     first->obstacle.resource == second->obstacle.resource &&
                     first->obstacle.job == second->obstacle.job;
}

static void explain_job(struct json *reply, struct inquiry *inquiry)
{
    const struct tree *tree = catalog_tree(inquiry->parts->catalog);
    unsigned level = inquiry->job->spec.level;
    struct json *list = json_add_array(reply, "reasons");
    ARRAY(struct cause) causes = {0};
    for (uint32_t node = level <= MAX_LEVELS ? tree->level_start[level] : 0;
         level <= MAX_LEVELS && node < tree->level_start[level + 1]; node++) {
        if (tree->nodes[node].first_replica != node)
            continue;
        look_at(inquiry, node);
        struct cause cause = {is_held(inquiry),
                              is_outside(inquiry) ? TASK_WAITING : inquiry->view.state,
                              inquiry->obstacle, 0, NULL};
        size_t i = 0;
        while (i < causes.count && !is_same_cause(&causes.items[i], &cause))
            i++;
        if (i == causes.count) {
            cause.reason = add_first_reason(list, inquiry);
            json_add_string(cause.reason, "example", tree_name(tree, node));
            ARRAY_PUSH(causes, cause);
        }
        causes.items[i].count++;
    }
    for (size_t i = 0; i < causes.count; i++)
        json_add_integer(causes.items[i].reason, "count", causes.items[i].count);
    ARRAY_FREE(causes);
}

/* These are in other states too, unless the job has a schedule and is between periods. */
static void add_missed_tasks(struct json *list, const struct api_parts *parts,
                             const struct job *job)
{
    const struct timeline *timeline = periods_timeline(parts->results, job->spec.name);
    int64_t count = periods_missed_count(parts->results, job->spec.name);
    for (uint32_t i = 0; count && i < timeline->tracks.count; i++) {
        const char *node = map_key(&timeline->tracks, i);
        if (((const struct track *)map_value(&timeline->tracks, i))->present &&
            periods_is_missed(parts->results, job->spec.name, node)) {
            struct json *reason = add_miss(list, parts, job, node);
            json_add_string(reason, "example", node);
            json_add_integer(reason, "count", count);
            return;
        }
    }
}

/* A time node is gone once it has expired, so its parent is asked about. */
static bool explain_parent(const struct api_parts *parts, struct http_request *request,
                           const struct job *job, const char *node)
{
    if (!job->time_level || !periods_is_missed(parts->results, job->spec.name, node))
        return false;
    struct json *reply = json_new_object();
    json_add_string(reply, "job", job->spec.name);
    json_add_array(reply, "holds");
    json_add_string(reply, "node", node);
    json_add_string(reply, "state", "missed");
    add_miss(json_add_array(reply, "reasons"), parts, job, node);
    http_reply(request, HTTP_OK, reply);
    return true;
}

void api_why(void *context, struct http_request *request)
{
    const struct api_parts *parts = context;
    const struct job *job = api_find_job(parts, request, http_parameter(request, "job"));
    const char *name = http_parameter(request, "node");
    if (job && name && explain_parent(parts, request, job, name))
        return;
    uint32_t node = job && name ? api_find_node(parts, request, job, name) : 0;
    if (!job || node == NO_NODE)
        return;
    struct holds holds = {0};
    const char *fault = job->errors.count ? job->errors.items[0] : job_filter_failure(job);
    if (fault)
        holds_add(&holds, HOLD_INVALID, "%s", fault);
    gates_job_holds(parts->gates, job, &holds);
    struct json *reply = json_new_object();
    struct inquiry inquiry = {.parts = parts, .job = job, .holds = &holds};
    json_add_string(reply, "job", job->spec.name);
    struct holds unlisted = {0};
    gates_unlisted_holds(parts->gates, job, &unlisted);
    struct strings lines = {0};
    holds_to_lines(&holds, &lines);
    holds_to_lines(&unlisted, &lines);
    holds_free(&unlisted);
    json_add_strings(reply, "holds", &lines);
    strings_free(&lines);
    struct holds doubts = {0};
    gates_doubts(parts->gates, job, &doubts);
    holds_to_lines(&doubts, &lines);
    json_add_strings(reply, "doubts", &lines);
    holds_free(&doubts);
    strings_free(&lines);
    if (tasks_warning(parts->tasks, job))
        json_add_string(reply, "warning", tasks_warning(parts->tasks, job));
    if (name) {
        look_at(&inquiry, node);
        explain_task(reply, &inquiry);
    } else {
        explain_job(reply, &inquiry);
        if (!job->schedule.kind || periods_open(parts->results, job->spec.name))
            add_missed_tasks(json_get(reply, "reasons"), parts, job);
    }
    holds_free(&holds);
    http_reply(request, HTTP_OK, reply);
}
