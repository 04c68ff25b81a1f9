/* Carries out the aggregator's orders. They are repeated for ever, so each acts only if it is newer
 * than the last one for its job. */
#include "agent/agent.h"

#include "common/base/clock.h"

#include <inttypes.h>

/* A host that was down must not start the tasks of a job that was paused meanwhile. Nor may it
 * depend on the aggregator, so it waits only this long. */
enum { FIRST_ORDERS_MS = 3000 };

struct acknowledgement {
    struct agent *agent;
    int64_t version;
};

static void on_saved(void *context, const char *failure)
{
    struct acknowledgement *acknowledgement = context;
    struct agent *agent = acknowledgement->agent;
    if (!failure)
        agent->control.saved_version = acknowledgement->version;
    free(acknowledgement);
}

static bool forgive(struct agent *agent, const char *job)
{
    size_t count = 0;
    struct error unused;
    return !config_find_job(agent->config, job) || agent_forgive(agent, job, &count, &unused);
}

/* Returns false if it must be tried again. Adds the job to doomed if its tasks are to be killed. */
static bool carry_out(struct agent *agent, const struct order *order, enum pause_kind kind,
                      const char *job, struct strings *doomed)
{
    if (kind == PAUSE_FORGIVENESS && !forgive(agent, job))
        return false;
    log_info("the aggregator orders: %s %s (version %" PRId64 ")%s%s", order->action,
             *job ? job : "every job", order->version, order->reason ? ": " : "",
             order->reason ? order->reason : "");
    struct pause *pause = pauses_at(&agent->pauses, kind, job);
    pause->version = order->version;
    if (order_is(order, "resume")) {
        pause->active = false;
        holds_lift(agent, PAUSE_BREAKER, job);
    } else if (order_is(order, "pause") && (!order->expires || order->expires_in_ms)) {
        pause_begin(pause, order->reason, order->expires ? order->expires_in_ms : -1);
        if (order->kill)
            strings_add(doomed, job);
    }
    return true;
}

static bool is_new(const struct agent *agent, const struct order *order, enum pause_kind kind,
                   const char *job)
{
    const struct daemon_settings *settings = &agent->config->daemon;
    const struct pause *last = pauses_find(&agent->pauses, kind, job);
    return (!last || order->version > last->version) &&
           (kind == PAUSE_FORGIVENESS || order_is(order, "pause") || order_is(order, "resume")) &&
           selector_takes(&order->hosts, settings->name, settings->labels);
}

/* Kills come after all the pauses, so that a host that was away kills nothing for one that has been
 * lifted. Forgiveness goes last, since it starts tasks at once. */
static void on_orders(void *context, const struct orders *orders)
{
    struct agent *agent = context;
    struct strings doomed = {0};
    bool changed = false;
    bool complete = true;
    for (enum pause_kind kind = PAUSE_FLEET; kind <= PAUSE_FORGIVENESS; kind++) {
        for (size_t i = 0; i < orders->list.count; i++) {
            const struct order *order = &orders->list.items[i];
            const char *job = order->job ? order->job : "";
            if (order_is(order, "forgive") != (kind == PAUSE_FORGIVENESS) ||
                !is_new(agent, order, kind, job))
                continue;
            bool done = carry_out(agent, order, kind, job, &doomed);
            changed = changed || done;
            complete = complete && done;
        }
        if (changed || agent->control.awaited_until_ms) {
            agent->control.awaited_until_ms = 0;
            holds_review(agent);
        }
    }
    for (size_t i = 0; i < doomed.count; i++)
        if (pauses_at(&agent->pauses, PAUSE_FLEET, doomed.items[i])->active)
            holds_kill(agent, doomed.items[i], KILL_PAUSE);
    strings_free(&doomed);
    if (changed)
        pauses_save(&agent->pauses, agent->statuses);
    if (changed && complete) {
        struct acknowledgement *acknowledgement = xcalloc(1, sizeof *acknowledgement);
        *acknowledgement = (struct acknowledgement){agent, pauses_version(&agent->pauses)};
        statuses_sync(agent->statuses, on_saved, acknowledgement);
    }
}

void control_configure(struct agent *agent)
{
    if (!agent->control.subscription) {
        agent->control.subscription = subscription_new(agent->base, on_orders, agent);
        if (agent->config->daemon.control && !agent->upgrade.count)
            agent->control.awaited_until_ms = clock_now_ms() + FIRST_ORDERS_MS;
    }
    subscription_configure(agent->control.subscription,
                           agent->phase == PHASE_UPGRADING ? NULL : agent->config->daemon.control,
                           &agent->config->keys);
}
