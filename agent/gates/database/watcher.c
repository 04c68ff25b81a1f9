#include "agent/gates/database/watcher.h"

#include "common/os/background.h"
#include "common/os/command.h"
#include "common/os/file.h"
#include "nodesrc/database.h"

#include <errno.h>
#include <poll.h>
#include <sys/socket.h>

enum { RESTART_MS = 1000, MOST_LINE_BYTES = 4096 };

struct watcher {
    struct buf request;
    int64_t patience_ms;
    int sockets[2]; /* each line is one packet; the thread writes to the second */
    struct event_base *base;
    struct background *thread;
    struct event *readable;
    struct timer *timer;
    watcher_callback *callback;
    void *context;
};

/* While the socket is full, lines are dropped. */
static bool pass_lines(void *context, struct buf *output)
{
    const struct watcher *watcher = context;
    bool any = false;
    for (const char *end; (end = memchr(buf_text(output), '\n', output->length)); any = true) {
        send(watcher->sockets[1], output->data, (size_t)(end - output->data), MSG_NOSIGNAL);
        buf_consume(output, (size_t)(end + 1 - output->data));
    }
    return any;
}

static void keep_watching(void *context, int cancel_fd)
{
    struct watcher *watcher = context;
    do {
        char *argv[] = {database_program(), "watch", NULL};
        struct buf output = {0};
        struct error error;
        if (command_stream(&(struct command){argv, true, watcher->patience_ms, 1 << 16, cancel_fd,
                                             &watcher->request},
                           pass_lines, watcher, &output, &error))
            error_set(&error, "bistro-sql has stopped watching");
        struct json *line = json_new_object();
        json_add_string(line, "error", error.text);
        buf_truncate(&output, 0);
        json_write(&output, line, false);
        send(watcher->sockets[1], output.data, output.length, MSG_NOSIGNAL);
        json_free(line);
        buf_free(&output);
        free(argv[0]);
    } while (poll(&(struct pollfd){cancel_fd, POLLIN, 0}, 1, RESTART_MS) != 1);
}

static void destroy(void *context)
{
    struct watcher *watcher = context;
    fd_close(&watcher->sockets[0]);
    fd_close(&watcher->sockets[1]);
    buf_free(&watcher->request);
    free(watcher);
}

static void on_readable(int fd, short what, void *context)
{
    struct watcher *watcher = context;
    char line[MOST_LINE_BYTES];
    ssize_t length = recv(fd, line, sizeof line, 0);
    struct error error;
    if (length <= 0)
        return;
    timer_after(watcher->timer, watcher->patience_ms + RESTART_MS);
    struct json *reading = json_parse(line, (size_t)length, "bistro-sql watch", &error);
    const char *failure = reading ? json_get_string(reading, "error", NULL) : error.text;
    watcher->callback(watcher->context, reading, failure);
    json_free(reading);
}

static void on_timer(void *context)
{
    struct watcher *watcher = context;
    if (watcher->thread) {
        watcher->callback(watcher->context, NULL, "the database has stopped answering");
    } else if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC | SOCK_NONBLOCK, 0,
                          watcher->sockets) == 0) {
        watcher->readable = loop_watch_fd(watcher->base, watcher->sockets[0], on_readable, watcher);
        watcher->thread = background_start(watcher->base, keep_watching, destroy, watcher);
        timer_after(watcher->timer, watcher->patience_ms + RESTART_MS);
    } else {
        timer_after(watcher->timer, RESTART_MS);
        watcher->callback(watcher->context, NULL, strerror(errno));
    }
}

struct watcher *watcher_new(struct event_base *base, struct json *request, int64_t patience_ms,
                            watcher_callback *callback, void *context)
{
    struct watcher *watcher = xcalloc(1, sizeof *watcher);
    *watcher = (struct watcher){.patience_ms = patience_ms,
                                .sockets = {-1, -1},
                                .base = base,
                                .timer = timer_new(base, on_timer, watcher),
                                .callback = callback,
                                .context = context};
    json_write(&watcher->request, request, false);
    json_free(request);
    timer_after(watcher->timer, 0);
    return watcher;
}

void watcher_free(struct watcher *watcher)
{
    if (!watcher)
        return;
    loop_unwatch(&watcher->readable);
    timer_free(watcher->timer);
    if (watcher->thread)
        background_cancel(watcher->thread);
    else
        destroy(watcher);
}
