#include "common/os/loop.h"

#include "common/base/clock.h"
#include "common/base/log.h"

#include <signal.h>

struct timer {
    struct event *event;
    int64_t deadline_ms;
    loop_callback *callback;
    void *context;
};

static void log_for_libevent(int severity, const char *message)
{
    log_line(severity == EVENT_LOG_ERR ? LEVEL_ERROR : LEVEL_WARNING, "libevent: %s", message);
    /* It is about to end the process. */
    if (severity == EVENT_LOG_ERR)
        log_flush();
}

struct event_base *loop_new(void)
{
    /* By default it writes to stderr itself, which can block. */
    event_set_log_callback(log_for_libevent);
    /* With the coarse clock, timers fire before the deadlines that clock_now_ms() measures. */
    struct event_config *config = must(event_config_new());
    event_config_set_flag(config, EVENT_BASE_FLAG_PRECISE_TIMER);
    event_config_set_flag(config, EVENT_BASE_FLAG_NO_CACHE_TIME);
    struct event_base *base = must(event_base_new_with_config(config));
    event_config_free(config);
    return base;
}

static void on_timer(int fd, short what, void *context)
{
    struct timer *timer = context;
    timer->deadline_ms = CLOCK_NEVER;
    timer->callback(timer->context);
}

struct timer *timer_new(struct event_base *base, loop_callback *callback, void *context)
{
    struct timer *timer = xcalloc(1, sizeof *timer);
    *timer =
        (struct timer){must(evtimer_new(base, on_timer, timer)), CLOCK_NEVER, callback, context};
    return timer;
}

void timer_at(struct timer *timer, int64_t deadline_ms)
{
    timer->deadline_ms = deadline_ms;
    if (deadline_ms == CLOCK_NEVER) {
        evtimer_del(timer->event);
        return;
    }
    int64_t now = clock_now_ms();
    int64_t delay = deadline_ms > now ? deadline_ms - now : 0;
    evtimer_add(timer->event,
                &((struct timeval){(time_t)(delay / 1000), (suseconds_t)(delay % 1000 * 1000)}));
}

void timer_after(struct timer *timer, int64_t delay_ms)
{
    timer_at(timer, clock_now_ms() + delay_ms);
}

void timer_within(struct timer *timer, int64_t delay_ms)
{
    int64_t deadline = clock_now_ms() + delay_ms;
    if (deadline < timer->deadline_ms)
        timer_at(timer, deadline);
}

void timer_free(struct timer *timer)
{
    if (timer)
        event_free(timer->event);
    free(timer);
}

static struct event *watch(struct event_base *base, int fd, short what, event_callback_fn callback,
                           void *context)
{
    struct event *event = must(event_new(base, fd, (short)(what | EV_PERSIST), callback, context));
    return must(event_add(event, NULL) == 0 ? event : NULL);
}

struct event *loop_watch_fd(struct event_base *base, int fd, event_callback_fn callback,
                            void *context)
{
    return watch(base, fd, EV_READ, callback, context);
}

static void mask_signal(int how, int number)
{
    sigset_t set;
    sigemptyset(&set);
    sigaddset(&set, number);
    pthread_sigmask(how, &set, NULL);
}

void loop_defer_signal(int number)
{
    mask_signal(SIG_BLOCK, number);
}

struct event *loop_watch_signal(struct event_base *base, int number, event_callback_fn callback,
                                void *context)
{
    struct event *event = watch(base, number, EV_SIGNAL, callback, context);
    mask_signal(SIG_UNBLOCK, number);
    return event;
}

void loop_unwatch(struct event **event)
{
    if (*event)
        event_free(*event);
    *event = NULL;
}
