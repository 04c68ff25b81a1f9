/* The leases of running tasks. Each renewal moves the deadline that the task's keeper owns. */
#include "agent/shared/internal.h"

#include "common/base/clock.h"
#include "common/base/log.h"

void holding_add(struct leases *leases, struct lease lease)
{
    *(struct lease *)map_slot(&leases->held, terms_id(lease.terms), sizeof lease) = lease;
    if (lease.until_ms != CLOCK_NEVER)
        timer_within(leases->expiry_timer, lease.until_ms - clock_now_ms());
}

void lease_free(void *context)
{
    struct lease *lease = context;
    json_free(lease->terms);
    free(lease);
}

/* The lease is still renewed, so that the store counts the task until it is gone. */
static void lose(struct leases *leases, struct lease *lease, const char *cause)
{
    log_warning("ending job \"%s\" on \"%s\": %s", task_job(lease->task), task_node(lease->task),
                cause);
    lease->is_lost = true;
    task_kill(lease->task, KILL_LEASE, false);
    callback_run(leases->parts.wake);
}

/* The keeper needs no telling. This is for a keeper that has stopped working. */
void holding_end_overdue(void *context)
{
    struct leases *leases = context;
    int64_t next_ms = CLOCK_NEVER;
    for (uint32_t i = 0; i < leases->held.count; i++) {
        struct lease *lease = map_value(&leases->held, i);
        if (!lease->is_lost && lease->until_ms <= clock_now_ms())
            lose(leases, lease, "its lease could not be renewed in time");
        if (!lease->is_lost && lease->until_ms < next_ms)
            next_ms = lease->until_ms;
    }
    timer_at(leases->expiry_timer, next_ms);
}

void holding_hear(struct leases *leases, const struct json *event)
{
    struct lease *lease = map_get(&leases->held, terms_id(event));
    int64_t until_ms = json_get_integer(event, "until_ms", 0);
    if (!lease || lease->is_lost || lease->until_ms == CLOCK_NEVER)
        return;
    if (!until_ms) {
        lose(leases, lease, "the shared store has lost its lease, and has no room for it now");
    } else if (until_ms > lease->until_ms) {
        lease->until_ms = until_ms;
        task_renew_lease(lease->task, until_ms);
    }
}

void leases_note_end(struct leases *leases, const struct task *task)
{
    for (uint32_t i = leases->held.count; i-- > 0;) {
        struct lease *lease = map_value(&leases->held, i);
        if (lease->task != task)
            continue;
        map_remove(&leases->held, terms_id(lease->terms));
        leases_drop(leases, lease->terms);
        free(lease);
    }
}

/* Such a task has no deadline, and its keeper may be of a release that knows of none. */
static void count_newly_needed(struct leases *leases, struct task *task, const struct job *job)
{
    struct json *terms = terms_new(job, task_run(task));
    for (uint32_t i = 0; i < leases->held.count; i++) {
        const struct lease *lease = map_value(&leases->held, i);
        if (lease->task == task)
            terms_subtract(terms, lease->terms);
    }
    if (!json_first(json_get(terms, "needs"))) {
        json_free(terms);
        return;
    }
    holding_add(leases, (struct lease){.terms = terms, .task = task, .until_ms = CLOCK_NEVER});
    leases_send(leases, "hold", terms);
}

void holding_configure(struct leases *leases)
{
    const struct config *config = catalog_config(leases->parts.catalog);
    for (uint32_t i = 0; i < leases->held.count; i++) {
        struct lease *lease = map_value(&leases->held, i);
        if (terms_update_limits(lease->terms, config))
            leases_send(leases, "hold", lease->terms);
    }
    TASKS_EACH (task, leases->parts.tasks) {
        const struct job *job = config_find_job(config, task_job(task));
        if (job && job->shared.count && !job->errors.count && task_has_processes(task))
            count_newly_needed(leases, task, job);
    }
}
