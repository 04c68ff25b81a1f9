#include "agent/gates/throttle/throttles.h"

#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/base/units.h"

#include <math.h>
#include <stdio.h>

bool throttle_covers(const struct throttle *throttle, const char *job)
{
    return !throttle->spec->jobs.count || strings_contain(&throttle->spec->jobs, job);
}

bool throttle_holds(const struct throttle *throttle)
{
    return throttle->failure || throttle->tripped;
}

bool throttle_stops(const struct throttle *throttle)
{
    return !throttle->failure && throttle->spec->sign * throttle->value > throttle->spec->stop;
}

static const struct resource_config *resource_of(const struct throttle *throttle)
{
    return throttle->owner->config->resources.items[throttle->spec->resource];
}

/* What counts as one task. */
static double unit_of(const struct throttle *throttle)
{
    amount demand = resource_of(throttle)->spec.default_demand;
    return (double)(demand ? demand : AMOUNT_ONE);
}

static amount configured_limit(const struct throttle *throttle)
{
    return sched_limit(throttle->owner->sched, throttle->spec->resource, 0);
}

amount throttle_limit(const struct throttle *throttle)
{
    return (amount)fmin(throttle->adapter.level * unit_of(throttle),
                        (double)configured_limit(throttle));
}

bool throttle_limits(const struct throttle *throttle, amount demand)
{
    amount used = sched_used(throttle->owner->sched, throttle->spec->resource, 0);
    return demand && !throttle->failure &&
           (throttle->adapter.level < 1 || (used && used + demand > throttle_limit(throttle) &&
                                            used + demand <= configured_limit(throttle)));
}

static struct unit_text show(const struct throttle *throttle, double value)
{
    const struct signal_spec *signal = &throttle->spec->signal;
    struct unit_text shown = size_format(value);
    bool percent = signal->percent || signal->kind == SIGNAL_PRESSURE;
    if (percent || signal->kind != SIGNAL_FREE_SPACE)
        snprintf(shown.text, sizeof shown.text, fabs(value) < 1000 ? "%.4g%s" : "%.10g%s", value,
                 percent ? "%" : "");
    return shown;
}

char *throttle_explain_hold(const struct throttle *throttle)
{
    const struct throttle_spec *spec = throttle->spec;
    if (throttle->failure)
        return xformat("\"%s\" has no reading: %s", spec->name, throttle->failure);
    if (spec->signal.kind == SIGNAL_FILE)
        return xformat("\"%s\" holds while %s exists", spec->name, spec->signal.path);
    return xformat("\"%s\" reads %s; it holds %s %s, and resumes at %s", spec->name,
                   show(throttle, throttle->value).text, spec->sign > 0 ? "above" : "below",
                   show(throttle, spec->sign * spec->hold).text,
                   show(throttle, spec->sign * spec->resume).text);
}

char *throttle_explain_limit(const struct throttle *throttle)
{
    return xformat("\"%s\" reads %s against a target of %s, and has \"%s\" at %.3g of %s%s",
                   throttle->name, show(throttle, throttle->value).text,
                   show(throttle, throttle->spec->target).text, resource_of(throttle)->spec.name,
                   (double)throttle_limit(throttle) / AMOUNT_ONE,
                   amount_format(configured_limit(throttle)).text,
                   throttle->adapter.level < 1 ? ", by leaving gaps between tasks" : "");
}

static void log_change(const struct throttle *throttle)
{
    char *hold = throttle_holds(throttle) ? throttle_explain_hold(throttle) : NULL;
    if (hold)
        log_info("throttle: %s", hold);
    else
        log_info("throttle: \"%s\" lets tasks start", throttle->name);
    free(hold);
}

static void on_reading(void *context, double value, const char *failure)
{
    struct throttle *throttle = context;
    struct throttles *throttles = throttle->owner;
    const struct throttle_spec *spec = throttle->spec;
    bool held = throttle_holds(throttle);
    double level = throttle->adapter.level;
    bool new_failure = failure && (!throttle->failure || strcmp(failure, throttle->failure) != 0);
    replace_string(&throttle->failure, failure);
    throttle->has_answered = true;
    if (!failure) {
        throttle->value = value;
        throttle->tripped = spec->sign * value > (throttle->tripped ? spec->resume : spec->hold);
    }
    if (!failure && spec->adapts)
        adapter_read(&throttle->adapter, value / spec->target,
                     (double)configured_limit(throttle) / unit_of(throttle), clock_now_ms());
    bool changed = held != throttle_holds(throttle);
    if ((changed || new_failure) && log_allowed(&throttles->changes))
        log_change(throttle);
    throttles->on_reading(throttles->context, throttle,
                          changed || new_failure || level != throttle->adapter.level);
}

void throttles_feed(struct throttles *throttles, const struct json *reading, const char *failure)
{
    for (size_t i = 0; i < throttles->list.count; i++) {
        struct throttle *throttle = throttles->list.items[i];
        if (throttle->gauge)
            continue;
        const char *name = throttle->spec->signal.path;
        const char *lack = failure ? failure : "the server does not give this signal";
        on_reading(throttle, json_get_number(reading, name, 0),
                   json_is(json_get(reading, name), JSON_NUMBER) ? NULL : lack);
    }
}

/* Takes the throttle that a spec describes out of the list, or makes it. */
static struct throttle *claim(struct throttles *throttles, const struct throttle_spec *spec)
{
    for (size_t i = 0; i < throttles->list.count; i++) {
        struct throttle *throttle = throttles->list.items[i];
        if (throttle->hash == spec->hash && strcmp(throttle->name, spec->name) == 0) {
            throttles->list.items[i] = throttles->list.items[--throttles->list.count];
            return throttle;
        }
    }
    struct throttle *throttle = xcalloc(1, sizeof *throttle);
    *throttle = (struct throttle){
        .owner = throttles,
        .name = xstrdup(spec->name),
        .hash = spec->hash,
        .gauge = spec->signal.kind == SIGNAL_DATABASE
                     ? NULL
                     : gauge_new(throttles->base, &spec->signal, on_reading, throttle),
        .failure = xstrdup("its signal has not yet answered"),
        .tripped = strings_contain(&throttles->were_tripped, spec->name),
    };
    adapter_init(&throttle->adapter, clock_now_ms());
    for (size_t i = 0; i < throttles->ended.count; i++) {
        const struct ended_throttle *ended = &throttles->ended.items[i];
        if (ended->hash == spec->hash && strcmp(ended->name, spec->name) == 0)
            throttle->adapter = ended->adapter;
    }
    return throttle;
}

static void forget_ended(struct throttles *throttles)
{
    for (size_t i = 0; i < throttles->ended.count; i++)
        free(throttles->ended.items[i].name);
    ARRAY_FREE(throttles->ended);
    strings_free(&throttles->were_tripped);
}

void throttles_configure(struct throttles *throttles, const struct config *config)
{
    for (size_t i = 0; i < throttles->list.count; i++)
        if (throttles->list.items[i]->tripped)
            strings_add(&throttles->were_tripped, throttles->list.items[i]->name);
    struct throttles next = *throttles;
    memset(&next.list, 0, sizeof next.list);
    next.config = config;
    for (size_t i = 0; config && i < config->throttles.count; i++) {
        struct throttle *throttle = claim(throttles, &config->throttles.items[i]);
        throttle->spec = &config->throttles.items[i];
        ARRAY_PUSH(next.list, throttle);
    }
    for (size_t i = 0; i < throttles->list.count; i++) {
        struct throttle *throttle = throttles->list.items[i];
        if (throttle->gauge)
            gauge_free(throttle->gauge);
        free(throttle->failure);
        ARRAY_PUSH(next.ended,
                   (struct ended_throttle){throttle->name, throttle->hash, throttle->adapter});
        free(throttle);
    }
    ARRAY_FREE(throttles->list);
    *throttles = next;
    if (config)
        forget_ended(throttles);
}

void throttles_free(struct throttles *throttles)
{
    throttles_configure(throttles, NULL);
    forget_ended(throttles);
}

int64_t throttles_set_ceilings(struct throttles *throttles, int64_t now_ms)
{
    int64_t wake = CLOCK_NEVER;
    sched_clear_ceilings(throttles->sched);
    for (size_t i = 0; i < throttles->list.count; i++) {
        struct throttle *throttle = throttles->list.items[i];
        if (!throttle->spec->adapts)
            continue;
        amount used = sched_used(throttles->sched, throttle->spec->resource, 0);
        amount ceiling = throttle_limit(throttle);
        adapter_observe(&throttle->adapter, (double)used / unit_of(throttle), now_ms);
        if (throttle->adapter.level < 1) {
            int64_t gap_end = adapter_gap_end_ms(&throttle->adapter);
            /* The least ceiling above 0 admits one task, whatever its demand. */
            ceiling = now_ms >= gap_end ? 1 : 0;
            wake = !ceiling && gap_end < wake ? gap_end : wake;
        }
        sched_lower_ceiling(throttles->sched, throttle->spec->resource, ceiling);
    }
    return wake;
}
