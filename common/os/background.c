#include "common/os/background.h"

#include "common/os/file.h"

#include <sys/eventfd.h>

struct background {
    struct event_base *base;
    background_work *work;
    loop_callback *done;
    void *context;
    pthread_t thread;
    int finished_fd, cancel_fd;
    struct event *finished; /* set once the thread runs */
    struct timer *retry;
    bool cancelled;
};

/* A process must not free its loop, or return from main(), under a running thread. */
static size_t unfinished;

size_t background_count(void)
{
    return unfinished;
}

static void *run(void *context)
{
    struct background *background = context;
    background->work(background->context, background->cancel_fd);
    eventfd_write(background->finished_fd, 1);
    return NULL;
}

static void finish(struct background *background)
{
    struct background ended = *background;
    free(background);
    loop_unwatch(&ended.finished);
    timer_free(ended.retry);
    fd_close(&ended.finished_fd);
    fd_close(&ended.cancel_fd);
    unfinished--;
    ended.done(ended.context);
}

static void on_finished(int fd, short what, void *context)
{
    struct background *background = context;
    pthread_join(background->thread, NULL);
    finish(background);
}

static void try_start(struct background *background)
{
    struct error error;
    if (background->finished_fd < 0)
        background->finished_fd = eventfd(0, EFD_CLOEXEC);
    if (background->cancel_fd < 0)
        background->cancel_fd = eventfd(0, EFD_CLOEXEC);
    if (background->finished_fd >= 0 && background->cancel_fd >= 0 &&
        thread_start(&background->thread, run, background, &error))
        background->finished =
            loop_watch_fd(background->base, background->finished_fd, on_finished, background);
    else
        timer_after(background->retry, 250);
}

static void on_retry(void *context)
{
    struct background *background = context;
    if (background->cancelled)
        finish(background);
    else
        try_start(background);
}

struct background *background_start(struct event_base *base, background_work *work,
                                    loop_callback *done, void *context)
{
    struct background *background = xcalloc(1, sizeof *background);
    *background = (struct background){.base = base,
                                      .work = work,
                                      .done = done,
                                      .context = context,
                                      .finished_fd = -1,
                                      .cancel_fd = -1};
    background->retry = timer_new(base, on_retry, background);
    unfinished++;
    try_start(background);
    return background;
}

void background_cancel(struct background *background)
{
    background->cancelled = true;
    if (background->finished)
        eventfd_write(background->cancel_fd, 1);
}
