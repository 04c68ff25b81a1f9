/* Carries out the aggregator's orders. They are repeated for ever, so each acts only if it is newer
 * than the last one for its job. */
#include "agent/gates/internal.h"

#include "common/base/clock.h"

#include <inttypes.h>

/* A host that was down must not start the tasks of a job that was paused meanwhile. Nor may it
 * depend on the aggregator, so it waits only this long. */
enum { FIRST_ORDERS_MS = 3000 };

struct acknowledgement {
    struct gates *gates;
    int64_t version;
};

static void on_saved(void *context, const char *failure)
{
    struct acknowledgement *acknowledgement = context;
    struct gates *gates = acknowledgement->gates;
    if (!failure)
        gates->orders.saved_version = acknowledgement->version;
    free(acknowledgement);
}

static bool forgive(struct gates *gates, const char *job)
{
    size_t count = 0;
    struct error unused;
    return !config_find_job(catalog_config(gates->parts.catalog), job) ||
           results_forgive(gates->parts.results, job, &count, &unused);
}

/* Returns false if it must be tried again. Adds the job to doomed if its tasks are to be killed. */
static bool carry_out(struct gates *gates, const struct order *order, enum pause_kind kind,
                      const char *job, struct strings *doomed)
{
    if (kind == PAUSE_FORGIVENESS && !forgive(gates, job))
        return false;
    log_info("the aggregator orders: %s %s (version %" PRId64 ")%s%s", order->action,
             *job ? job : "every job", order->version, order->reason ? ": " : "",
             order->reason ? order->reason : "");
    struct pause *pause = pauses_at(&gates->pauses, kind, job);
    pause->version = order->version;
    if (order_is(order, "resume")) {
        pause->active = false;
        pausing_lift(gates, PAUSE_BREAKER, job);
    } else if (order_is(order, "pause") && (!order->expires || order->expires_in_ms)) {
        pause_begin(pause, order->reason, order->expires ? order->expires_in_ms : -1);
        if (order->kill)
            strings_add(doomed, job);
    }
    return true;
}

static bool is_new(const struct gates *gates, const struct order *order, enum pause_kind kind,
                   const char *job)
{
    const struct daemon_settings *settings = &catalog_config(gates->parts.catalog)->daemon;
    const struct pause *last = pauses_find(&gates->pauses, kind, job);
    return (!last || order->version > last->version) &&
           (kind == PAUSE_FORGIVENESS || order_is(order, "pause") || order_is(order, "resume")) &&
           selector_takes(&order->hosts, settings->name, settings->labels);
}

/* Kills come after all the pauses, so that a host that was away kills nothing for one that has been
 * lifted. Forgiveness goes last, since it starts tasks at once. */
static void on_orders(void *context, const struct orders *orders)
{
    struct gates *gates = context;
    struct strings doomed = {0};
    bool changed = false;
    bool complete = true;
    for (enum pause_kind kind = PAUSE_FLEET; kind <= PAUSE_FORGIVENESS; kind++) {
        for (size_t i = 0; i < orders->list.count; i++) {
            const struct order *order = &orders->list.items[i];
            const char *job = order->job ? order->job : "";
            if (order_is(order, "forgive") != (kind == PAUSE_FORGIVENESS) ||
                !is_new(gates, order, kind, job))
                continue;
            bool done = carry_out(gates, order, kind, job, &doomed);
            changed = changed || done;
            complete = complete && done;
        }
        if (changed || gates->orders.awaited_until_ms) {
            gates->orders.awaited_until_ms = 0;
            gates_review(gates);
        }
    }
    for (size_t i = 0; i < doomed.count; i++)
        if (pauses_at(&gates->pauses, PAUSE_FLEET, doomed.items[i])->active)
            tasks_kill_job(gates->parts.tasks, doomed.items[i], KILL_PAUSE);
    strings_free(&doomed);
    if (changed)
        pausing_save(gates);
    if (changed && complete) {
        struct acknowledgement *acknowledgement = xcalloc(1, sizeof *acknowledgement);
        *acknowledgement = (struct acknowledgement){gates, pauses_version(&gates->pauses)};
        results_sync(gates->parts.results, on_saved, acknowledgement);
    }
}

void orders_begin(struct gates *gates, bool upgraded)
{
    gates->orders.saved_version = pauses_version(&gates->pauses);
    gates->orders.subscription = subscription_new(gates->parts.base, on_orders, gates);
    if (catalog_config(gates->parts.catalog)->daemon.control && !upgraded)
        gates->orders.awaited_until_ms = clock_now_ms() + FIRST_ORDERS_MS;
}

void orders_configure(struct gates *gates)
{
    const struct config *config = catalog_config(gates->parts.catalog);
    subscription_configure(gates->orders.subscription,
                           gates->phase == PHASE_UPGRADING ? NULL : config->daemon.control,
                           &config->keys);
}

int64_t gates_orders_version(const struct gates *gates)
{
    return gates->orders.saved_version;
}

const char *gates_orders_error(const struct gates *gates)
{
    return gates->orders.subscription ? subscription_error(gates->orders.subscription) : NULL;
}
