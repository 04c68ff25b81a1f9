/* Says what holds the host, or a job, at this moment. */
#include "agent/gates/internal.h"

#include "common/base/clock.h"

#include <inttypes.h>

/* Bounds what a crash can rerun. */
enum { MOST_UNSAVED_MS = 1000 };

static void add_store_holds(const struct results *results, struct holds *holds)
{
    if (results_read_fault(results)) {
        holds_add(holds, HOLD_STORE, "statuses cannot be read: %s", results_read_fault(results));
        holds_mark_fault(holds, true);
    }
    if (results_write_fault(results)) {
        holds_add(holds, HOLD_STORE, "results cannot be saved: %s", results_write_fault(results));
        holds_mark_fault(holds, true);
    } else if (results_unsaved_since_ms(results) < clock_now_ms() - MOST_UNSAVED_MS) {
        holds_add(holds, HOLD_STORE, "results are waiting for a slow disk");
    }
}

void gates_passing_holds(const struct gates *gates, struct holds *holds)
{
    const struct tasks *tasks = gates->parts.tasks;
    const char *shortage = tasks_shortage(tasks);
    if (gates->phase == PHASE_UPGRADING)
        holds_add(holds, HOLD_UPGRADE, "the agent is being upgraded");
    if (!catalog_knows_nodes(gates->parts.catalog))
        holds_add(holds, HOLD_NODES, "this host's nodes are not yet known");
    if (!tasks_can_start(tasks))
        holds_add(holds, HOLD_RECOVERY, "waiting for the previous agent's tasks to end");
    add_store_holds(gates->parts.results, holds);
    if (shortage)
        holds_add(holds, HOLD_SHORTAGE, "%s", shortage);
    if (tasks_process_count(tasks) >=
        catalog_config(gates->parts.catalog)->daemon.max_running_tasks)
        holds_add(holds, HOLD_LIMIT,
                  "%" PRId64 " tasks are running, which is agent.max_running_tasks",
                  tasks_process_count(tasks));
}

void gates_host_holds(const struct gates *gates, struct holds *holds)
{
    if (!catalog_config(gates->parts.catalog)->enabled)
        holds_add(holds, HOLD_DISABLED, "bistro_settings.enabled is false");
    if (gates->phase == PHASE_STOPPING)
        holds_add(holds, HOLD_STOPPING, "the agent is stopping");
    else if (gates->phase != PHASE_CLOSED)
        gates_passing_holds(gates, holds);
}

bool gates_are_open(const struct gates *gates)
{
    struct holds holds = {0};
    gates_host_holds(gates, &holds);
    bool open = !holds.list.count;
    holds_free(&holds);
    return open;
}

static char *explain_pause(const struct pause *pause)
{
    struct buf text = {0};
    if (pause->kind == PAUSE_BREAKER)
        return xformat("by itself, until `bistroctl resume` or a change to the job: %s",
                       pause->reason);
    buf_format(&text, "%s%s", pause->kind == PAUSE_FLEET ? "by the fleet" : "on this host",
               *pause->job ? "" : ", with every job");
    if (pause->until_ms)
        buf_format(&text, ", until %.19sZ", clock_format(pause_end_ms(pause)).text);
    if (*pause->reason)
        buf_format(&text, ": %s", pause->reason);
    return buf_take(&text);
}

void gates_pause_holds(const struct gates *gates, const struct job *job, struct holds *holds)
{
    for (size_t i = 0; i < gates->pauses.list.count; i++) {
        const struct pause *pause = &gates->pauses.list.items[i];
        if (pause->active && (!*pause->job || strcmp(pause->job, job->spec.name) == 0)) {
            holds_take(holds, HOLD_PAUSED, explain_pause(pause));
            holds_mark_fault(holds, pause->kind == PAUSE_BREAKER);
        }
    }
}

static char *explain_schedule(const struct gates *gates, const struct job *job)
{
    const struct timeline *timeline = periods_timeline(gates->parts.results, job->spec.name);
    if (periods_are_ahead_of_clock(gates->parts.results, job->spec.name))
        return xstrdup("the clock is far behind the last period; it is believed after an hour");
    if (!timeline || !timeline->next_time || timeline->next_time == CRON_NEVER)
        return xstrdup("no period is open; `bistroctl run` opens one");
    return xformat("the next period opens at %.19sZ",
                   clock_format((timeline->next_time + job->schedule.delay) * 1000).text);
}

static void add_conditions(const struct gates *gates, const struct job *job, struct holds *holds)
{
    int64_t now = clock_wall_ms() / 1000;
    if (job->schedule.kind && !periods_open(gates->parts.results, job->spec.name))
        holds_take(holds, HOLD_SCHEDULE, explain_schedule(gates, job));
    gates_role_holds(gates, job, holds);
    audit_add_holds(gates, job, holds);
    fleet_waits_add_holds(gates, job, holds);
    if (gates->orders.awaited_until_ms)
        holds_add(holds, HOLD_CONTROL, "waiting a moment for the aggregator's orders");
    for (size_t i = 0; i < gates->throttles.list.count; i++) {
        const struct throttle *throttle = gates->throttles.list.items[i];
        if (throttle_holds(throttle) && throttle_covers(throttle, job->spec.name)) {
            holds_take(holds, HOLD_THROTTLE, throttle_explain_hold(throttle));
            holds_mark_fault(holds, throttle->failure != NULL);
        }
    }
    if (!windows_are_open(&job->windows, now))
        holds_add(holds, HOLD_WINDOW, "closed until %.19sZ",
                  clock_format(windows_next_opening(&job->windows, now) * 1000).text);
}

bool holds_suspend(const struct gates *gates, const struct job *job)
{
    struct holds holds = {0};
    gates_pause_holds(gates, job, &holds);
    add_conditions(gates, job, &holds);
    bool held = holds.list.count > 0;
    holds_free(&holds);
    return held;
}

static char *explain_awaited(const struct gates *gates, const char *name)
{
    struct holds doubts = {0};
    const struct job *job = config_find_job(catalog_config(gates->parts.catalog), name);
    if (job)
        gates_doubts(gates, job, &doubts);
    int64_t missed = periods_missed_count(gates->parts.results, name);
    char *text = xformat("waiting until \"%s\" is done on all nodes%s%s", name,
                         doubts.list.count || missed ? "; " : "",
                         doubts.list.count ? doubts.list.items[0].text
                         : missed          ? "it has missed a period"
                                           : "");
    holds_free(&doubts);
    return text;
}

/* The scheduler enforces these itself. */
static void add_scheduler_holds(const struct gates *gates, const struct job *job,
                                struct holds *holds)
{
    const struct sched_job *state = sched_find_job(gates->parts.sched, job->spec.name);
    const struct sched_job *reserver = sched_reserver(gates->parts.sched);
    for (size_t i = 0; i < gates->throttles.list.count; i++) {
        const struct throttle *throttle = gates->throttles.list.items[i];
        if (throttle->spec->adapts &&
            throttle_limits(throttle, job->spec.demands[throttle->spec->resource]))
            holds_take(holds, HOLD_ADAPTIVE, throttle_explain_limit(throttle));
    }
    if (!job->enabled)
        holds_add(holds, HOLD_DISABLED, "the job's \"enabled\" is false");
    if (sched_awaited_job(state))
        holds_take(holds, HOLD_DEPENDENCY, explain_awaited(gates, sched_awaited_job(state)));
    if (sched_infeasible_reason(state))
        holds_add(holds, HOLD_INFEASIBLE, "%s", sched_infeasible_reason(state));
    if (reserver && reserver != state)
        holds_add(holds, HOLD_RESERVED, "slots are being kept free for a task of \"%s\"",
                  sched_job_name(reserver));
}

void gates_job_holds(const struct gates *gates, const struct job *job, struct holds *holds)
{
    gates_pause_holds(gates, job, holds);
    gates_host_holds(gates, holds);
    add_conditions(gates, job, holds);
    add_scheduler_holds(gates, job, holds);
    leases_add_holds(gates->parts.leases, job, holds);
}

void gates_unlisted_holds(const struct gates *gates, const struct job *job, struct holds *holds)
{
    const struct sched_job *state = sched_find_job(gates->parts.sched, job->spec.name);
    uint32_t node = sched_unlisted_node(state);
    if (node == NO_NODE)
        return;
    const struct tree *tree = catalog_tree(gates->parts.catalog);
    const char *cause = catalog_parent_error(gates->parts.catalog, node);
    struct buf text = {0};
    buf_format(&text, "the nodes under \"%s\"", tree_name(tree, node));
    if (sched_counts(state)->unlisted > 1)
        buf_format(&text, " and %u more", sched_counts(state)->unlisted - 1);
    buf_format(&text, " are not known: %s",
               cause                        ? cause
               : tree->nodes[node].unlisted ? "their source has not answered yet"
                                            : "the partition needs a listing that is missing");
    holds_take(holds, HOLD_NODES, buf_take(&text));
}
