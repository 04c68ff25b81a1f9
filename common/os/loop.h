/* Conveniences over libevent's loop. Use them on the loop's thread only. */
#pragma once

#include "common/base/thread.h"

#include <event2/event.h>

struct event_base *loop_new(void);

struct timer;
typedef void loop_callback(void *context);

struct callback {
    loop_callback *function;
    void *context;
};

static inline void callback_run(struct callback callback)
{
    callback.function(callback.context);
}

/* A one-shot timer on the monotonic clock. It starts unset. */
struct timer *timer_new(struct event_base *base, loop_callback *callback, void *context);
/* Sets or moves the deadline; CLOCK_NEVER unsets it. */
void timer_at(struct timer *timer, int64_t deadline_ms);
void timer_after(struct timer *timer, int64_t delay_ms);
/* As timer_after, unless the timer is already due sooner. */
void timer_within(struct timer *timer, int64_t delay_ms);
void timer_free(struct timer *timer);

/* Persistent events, already added. */
struct event *loop_watch_fd(struct event_base *base, int fd, event_callback_fn callback,
                            void *context);
struct event *loop_watch_signal(struct event_base *base, int number, event_callback_fn callback,
                                void *context);
/* Keeps a signal pending, across an exec too, until loop_watch_signal() is called for it. */
void loop_defer_signal(int number);
/* Frees *event unless it is NULL, and sets it to NULL. */
void loop_unwatch(struct event **event);
