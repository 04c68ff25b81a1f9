/* Carries out the aggregator's orders. They are repeated for ever, so each acts only if it is newer
 * than the last one for its job, or if a change of labels has brought the host under it. */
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

/* Where an order's version is kept, or PAUSE_KINDS for an action that this program does not know.
 */
static enum pause_kind kind_of(const struct order *order)
{
    if (order_is(order, "pause") || order_is(order, "resume"))
        return PAUSE_FLEET;
    return order_is(order, "forgive")  ? PAUSE_FORGIVENESS
           : order_is(order, "run")    ? PAUSE_RUN
           : order_is(order, "accept") ? PAUSE_ACCEPTANCE
                                       : PAUSE_KINDS;
}

/* Returns false if it must be tried again. */
static bool act_once(struct gates *gates, const struct order *order, enum pause_kind kind,
                     const char *name)
{
    const struct job *job = config_find_job(catalog_config(gates->parts.catalog), name);
    size_t count = 0;
    struct error unused;
    if (!job || (order->expires && !order->expires_in_ms))
        return true;
    if (kind == PAUSE_FORGIVENESS)
        return results_forgive(gates->parts.results, name, &count, &unused);
    if (kind == PAUSE_RUN)
        return !job->schedule.kind || !job->enabled || job->errors.count ||
               periods_run(gates->parts.results, job, order->time, order->missed, &unused);
    results_accept(gates->parts.results, job);
    return catalog_knows_nodes(gates->parts.catalog);
}

static bool is_pause_in_force(const struct order *order)
{
    return order_is(order, "pause") && (!order->expires || order->expires_in_ms);
}

static const char *job_of(const struct order *order)
{
    return order->job ? order->job : "";
}

static bool selects_this_host(const struct gates *gates, const struct order *order)
{
    const struct daemon_settings *settings = &catalog_config(gates->parts.catalog)->daemon;
    return selector_takes(&order->hosts, settings->name, settings->labels);
}

/* Returns false if it must be tried again. Adds the job to doomed if its tasks are to be killed. */
static bool carry_out(struct gates *gates, const struct order *order, enum pause_kind kind,
                      const char *job, struct strings *doomed)
{
    if (kind != PAUSE_FLEET && !act_once(gates, order, kind, job))
        return false;
    log_info("the aggregator orders: %s %s (version %" PRId64 ")%s%s", order->action,
             *job ? job : "every job", order->version, order->reason ? ": " : "",
             order->reason ? order->reason : "");
    struct pause *pause = pauses_at(&gates->pauses, kind, job);
    if (order->version > pause->version)
        pause->version = order->version;
    if (order_is(order, "resume")) {
        pause->active = pause->dormant = false;
        pausing_lift(gates, PAUSE_BREAKER, job);
    } else if (is_pause_in_force(order)) {
        pause_begin(pause, order->reason, order->expires ? order->expires_in_ms : -1);
        if (order->kill)
            strings_add(doomed, job);
    }
    return true;
}

static bool is_new(const struct gates *gates, const struct order *order, enum pause_kind kind,
                   const char *job)
{
    const struct pause *last = pauses_find(&gates->pauses, kind, job);
    return (!last || order->version > last->version) && selects_this_host(gates, order);
}

static bool outlasts(const struct order *order, const struct order *later)
{
    return order_is(order, "pause") && order_is(later, "pause") && later->expires &&
           (!order->expires || order->expires_in_ms > later->expires_in_ms);
}

/* The order that would decide a job's pause if the host had always had today's labels, or NULL. A
 * list that is older than what the host has carried out decides nothing. */
static const struct order *standing_order(const struct gates *gates, const struct orders *orders,
                                          const struct pause *last)
{
    const struct order *standing = NULL;
    bool is_current = false;
    for (size_t i = 0; i < orders->list.count; i++) {
        const struct order *order = &orders->list.items[i];
        if (strcmp(job_of(order), last->job) != 0 ||
            !(order_is(order, "pause") || order_is(order, "resume")))
            continue;
        is_current = is_current || order->version >= last->version;
        if ((order_is(order, "resume") || is_pause_in_force(order)) &&
            selects_this_host(gates, order) && !(standing && outlasts(standing, order)))
            standing = order;
    }
    return is_current ? standing : NULL;
}

/* Carries out an old order that has come to stand. Losing a label lifts no pause, so a resume
 * counts only if it is later than the pause. Returns whether anything must be saved. */
static bool follow_standing_orders(struct gates *gates, const struct orders *orders,
                                   const struct pauses *before, struct strings *doomed)
{
    bool changed = false;
    for (size_t i = 0; i < gates->pauses.list.count; i++) {
        struct pause last = gates->pauses.list.items[i];
        const struct order *order =
            last.kind == PAUSE_FLEET ? standing_order(gates, orders, &last) : NULL;
        if (!order)
            continue;
        const struct pause *known = pauses_find(before, PAUSE_FLEET, last.job);
        const struct pause *stood = pauses_find(before, PAUSE_STANDING, last.job);
        int64_t known_version = known ? known->version : 0;
        int64_t stood_version = stood ? stood->version : known_version;
        if (order_is(order, "resume") && order->version < stood_version)
            continue;
        if (order->version != stood_version && order->version <= known_version)
            carry_out(gates, order, PAUSE_FLEET, last.job, doomed);
        changed = changed || order->version != stood_version;
        if (stood || order->version != last.version)
            pauses_at(&gates->pauses, PAUSE_STANDING, last.job)->version = order->version;
    }
    return changed;
}

/* Kills come after all the pauses, so that a host that was away kills nothing for one that has been
 * lifted. Forgiveness and runs come after them too, since they start tasks. */
static void on_orders(void *context, const struct orders *orders)
{
    struct gates *gates = context;
    struct strings doomed = {0};
    bool changed = false;
    bool complete = true;
    struct pauses before = pauses_copy(&gates->pauses);
    for (enum pause_kind kind = PAUSE_FLEET; kind < PAUSE_KINDS; kind++) {
        for (size_t i = 0; i < orders->list.count; i++) {
            const struct order *order = &orders->list.items[i];
            const char *job = job_of(order);
            if (kind_of(order) != kind || !is_new(gates, order, kind, job))
                continue;
            bool done = carry_out(gates, order, kind, job, &doomed);
            changed = changed || done;
            complete = complete && done;
        }
        if (kind == PAUSE_FLEET && follow_standing_orders(gates, orders, &before, &doomed))
            changed = true;
        if (changed || gates->orders.awaited_until_ms) {
            gates->orders.awaited_until_ms = 0;
            gates_review(gates);
        }
    }
    for (size_t i = 0; i < doomed.count; i++)
        if (pauses_at(&gates->pauses, PAUSE_FLEET, doomed.items[i])->active)
            tasks_kill_job(gates->parts.tasks, doomed.items[i], KILL_PAUSE);
    strings_free(&doomed);
    pauses_free(&before);
    if (orders->refresh && orders->refresh != gates->orders.refresh)
        gates_refresh(gates);
    gates->orders.refresh = orders->refresh;
    if (changed)
        pausing_save(gates);
    if (changed && complete) {
        struct acknowledgement *acknowledgement = xcalloc(1, sizeof *acknowledgement);
        *acknowledgement = (struct acknowledgement){gates, pauses_version(&gates->pauses)};
        results_sync(gates->parts.results, on_saved, acknowledgement);
    }
}

static void await_orders(struct gates *gates)
{
    if (catalog_config(gates->parts.catalog)->daemon.control)
        gates->orders.awaited_until_ms = clock_now_ms() + FIRST_ORDERS_MS;
}

void orders_begin(struct gates *gates, bool upgraded)
{
    gates->orders.saved_version = pauses_version(&gates->pauses);
    gates->orders.subscription = subscription_new(gates->parts.base, on_orders, gates);
    gates->orders.labels_hash = json_hash(catalog_config(gates->parts.catalog)->daemon.labels);
    if (!upgraded)
        await_orders(gates);
}

void orders_configure(struct gates *gates)
{
    const struct config *config = catalog_config(gates->parts.catalog);
    subscription_configure(gates->orders.subscription,
                           gates->phase == PHASE_UPGRADING ? NULL : config->daemon.control,
                           &config->keys);
    uint64_t labels_hash = json_hash(config->daemon.labels);
    if (labels_hash != gates->orders.labels_hash &&
        !subscription_repeat(gates->orders.subscription))
        await_orders(gates);
    gates->orders.labels_hash = labels_hash;
}

int64_t gates_orders_version(const struct gates *gates)
{
    return gates->orders.saved_version;
}

const char *gates_orders_error(const struct gates *gates)
{
    return gates->orders.subscription ? subscription_error(gates->orders.subscription) : NULL;
}
