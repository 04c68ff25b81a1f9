#include "agent/gates/throttle/gauge.h"

#include "common/base/clock.h"
#include "common/os/background.h"
#include "common/os/file.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <stdio.h>
#include <unistd.h>

enum { SLACK_MS = 1000, RESTART_MS = 1000 };

/* Small enough to cross a pipe in one piece. */
struct reading {
    double value;
    char failure[1000];
};

struct gauge {
    struct signal_reader reader; /* first, for emit(); the thread owns it */
    int pipe[2];
    struct event_base *base;
    struct background *thread;
    struct event *readable;
    struct timer *timer;
    gauge_callback *callback;
    void *context;
};

static size_t threads;

size_t gauge_count(void)
{
    return threads;
}

/* While the pipe is full, readings are dropped. */
static void emit(struct signal_reader *reader, double value, const char *failure)
{
    struct reading reading = {.value = value};
    snprintf(reading.failure, sizeof reading.failure, "%.999s", failure ? failure : "");
    fd_write_all(((struct gauge *)reader)->pipe[1], &reading, sizeof reading);
}

static void keep_reading(void *context, int cancel_fd)
{
    struct signal_reader *reader = context;
    reader->cancel_fd = cancel_fd;
    for (int64_t next = 0;
         poll(&(struct pollfd){cancel_fd, POLLIN, 0}, 1, clock_timeout_ms(next)) != 1;) {
        struct error error;
        double value = 0;
        bool ok = signal_read(reader, &value, &error);
        emit(reader, value, ok ? NULL : error.text);
        /* From the end of a reading, so that a slow probe does not pile on a slow database. */
        next = clock_now_ms() + (reader->spec.stream ? RESTART_MS : reader->spec.every_ms);
    }
}

static void expect_reading(struct gauge *gauge)
{
    timer_after(gauge->timer,
                gauge->reader.spec.every_ms + gauge->reader.spec.timeout_ms + SLACK_MS);
}

/* Of several readings that have queued up, only the newest says anything. */
static void on_readable(int fd, short what, void *context)
{
    struct gauge *gauge = context;
    struct reading readings[16];
    ssize_t length = read(fd, readings, sizeof readings);
    if (length < (ssize_t)sizeof *readings)
        return;
    const struct reading *newest = &readings[(size_t)length / sizeof *readings - 1];
    expect_reading(gauge);
    gauge->callback(gauge->context, newest->value, *newest->failure ? newest->failure : NULL);
}

static void destroy(struct gauge *gauge)
{
    fd_close(&gauge->pipe[0]);
    fd_close(&gauge->pipe[1]);
    signal_spec_free(&gauge->reader.spec);
    free(gauge);
}

static void on_thread_ended(void *gauge)
{
    threads--;
    destroy(gauge);
}

static void on_timer(void *context)
{
    struct gauge *gauge = context;
    if (gauge->thread) {
        gauge->callback(gauge->context, 0, "its signal has stopped answering");
    } else if (pipe2(gauge->pipe, O_CLOEXEC | O_NONBLOCK) == 0) {
        threads++;
        gauge->readable = loop_watch_fd(gauge->base, gauge->pipe[0], on_readable, gauge);
        gauge->thread = background_start(gauge->base, keep_reading, on_thread_ended, gauge);
        expect_reading(gauge);
    } else {
        timer_after(gauge->timer, RESTART_MS);
        gauge->callback(gauge->context, 0, strerror(errno));
    }
}

struct gauge *gauge_new(struct event_base *base, const struct signal_spec *spec,
                        gauge_callback *callback, void *context)
{
    struct gauge *gauge = xcalloc(1, sizeof *gauge);
    *gauge = (struct gauge){.reader = {.spec = signal_spec_copy(spec), .emit = emit},
                            .pipe = {-1, -1},
                            .base = base,
                            .timer = timer_new(base, on_timer, gauge),
                            .callback = callback,
                            .context = context};
    timer_after(gauge->timer, 0);
    return gauge;
}

void gauge_free(struct gauge *gauge)
{
    loop_unwatch(&gauge->readable);
    timer_free(gauge->timer);
    if (gauge->thread)
        background_cancel(gauge->thread);
    else
        destroy(gauge);
}
