/* Turns signals into reloads, upgrades and stops. */
#include "agent/lifecycle/internal.h"

#include "common/os/file.h"

#include <signal.h>
#include <sys/auxv.h>

static void on_signal(int number, short what, void *context)
{
    struct lifecycle *lifecycle = context;
    if (number == SIGHUP) {
        catalog_reload(lifecycle->parts.catalog);
        catalog_relist(lifecycle->parts.catalog);
    } else if (number == SIGUSR2) {
        lifecycle_upgrade(lifecycle);
    } else {
        lifecycle_stop(lifecycle);
    }
}

struct lifecycle *lifecycle_new(struct lifecycle_parts parts, struct wire handover)
{
    struct lifecycle *lifecycle = xcalloc(1, sizeof *lifecycle);
    *lifecycle = (struct lifecycle){
        .parts = parts,
        .stop.timer = timer_new(parts.base, lifecycle_check_stop, lifecycle),
        .upgrade.timer = timer_new(parts.base, upgrade_when_saved, lifecycle),
        .upgrade.count = wire_integer(handover, TAG_UPGRADES),
    };
    /* Not /proc/self/exe: an upgrade may be the switch of a symbolic link. */
    lifecycle->upgrade.program =
        file_absolute((const char *)getauxval(AT_EXECFN)); // NOLINT(performance-no-int-to-ptr)
    static const int numbers[COUNT_OF(lifecycle->signals)] = {SIGTERM, SIGINT, SIGHUP, SIGUSR2};
    for (size_t i = 0; i < COUNT_OF(numbers); i++)
        lifecycle->signals[i] = loop_watch_signal(parts.base, numbers[i], on_signal, lifecycle);
    return lifecycle;
}

void lifecycle_close(struct lifecycle *lifecycle)
{
    if (!lifecycle)
        return;
    /* Unwatching restores the default action, and a late signal must not change the exit status. */
    for (size_t i = 0; i < COUNT_OF(lifecycle->signals); i++) {
        loop_defer_signal(event_get_signal(lifecycle->signals[i]));
        loop_unwatch(&lifecycle->signals[i]);
    }
    timer_free(lifecycle->stop.timer);
    timer_free(lifecycle->upgrade.timer);
}

void lifecycle_free(struct lifecycle *lifecycle)
{
    if (!lifecycle)
        return;
    buf_free(&lifecycle->upgrade.invalid_jobs);
    buf_free(&lifecycle->upgrade.answer);
    free(lifecycle->upgrade.program);
    free(lifecycle->upgrade.error);
    free(lifecycle);
}
