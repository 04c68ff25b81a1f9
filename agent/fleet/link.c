#include "agent/fleet/link.h"

#include "agent/fleet/helpers.h"
#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/os/spawn.h"

#include <event2/buffer.h>
#include <event2/bufferevent.h>
#include <poll.h>
#include <signal.h>
#include <sys/socket.h>
#include <unistd.h>

enum {
    RESTART_MS = 1000,
    WEDGED_MS = 30000, /* longer than a resolver takes to give up */
};

struct link {
    struct event_base *base;
    struct link_options options;
    char *url;
    pid_t pid;
    struct bufferevent *stream; /* NULL while there is no helper */
    unsigned unanswered;
    bool missed; /* an offer came while it was busy */
    struct timer *timer;
    struct log_limit complaints;
};

static void send_frame(struct link *link, const char *bytes, size_t length, bool is_last)
{
    bufferevent_write(link->stream, &(struct frame_header){(uint32_t)length, is_last},
                      sizeof(struct frame_header));
    bufferevent_write(link->stream, bytes, length);
    if (!link->unanswered++)
        timer_after(link->timer, WEDGED_MS);
}

void link_offer(struct link *link)
{
    const struct buf *latest = link->options.latest;
    link->missed = !link->stream || link->unanswered;
    if (!link->missed)
        send_frame(link, buf_text(latest), latest->length, false);
}

static void stop_helper(struct link *link)
{
    if (!link->stream)
        return;
    int fd = bufferevent_getfd(link->stream);
    bufferevent_free(link->stream);
    close(fd);
    link->stream = NULL;
    link->unanswered = 0;
    spawn_dismiss(link->pid);
}

static void restart_later(struct link *link, const char *cause)
{
    if (log_allowed(&link->complaints))
        log_warning("the %s for %s %s; starting another", link->options.role, link->url, cause);
    stop_helper(link);
    timer_after(link->timer, RESTART_MS);
}

static void on_frames(struct bufferevent *stream, void *context)
{
    struct link *link = context;
    struct evbuffer *input = bufferevent_get_input(stream);
    for (struct frame_header header;
         evbuffer_copyout(input, &header, sizeof header) == sizeof header &&
         evbuffer_get_length(input) >= sizeof header + header.length;) {
        struct buf frame = {0};
        evbuffer_drain(input, sizeof header);
        if (header.length)
            buf_add(&frame, evbuffer_pullup(input, header.length), header.length);
        evbuffer_drain(input, header.length);
        if (frame.length && link->options.on_frame)
            link->options.on_frame(link->options.context, &frame);
        else if (!frame.length && !--link->unanswered)
            timer_at(link->timer, CLOCK_NEVER);
        buf_free(&frame);
    }
    if (link->missed)
        link_offer(link);
}

static void on_closed(struct bufferevent *stream, short what, void *link)
{
    restart_later(link, "has died");
}

static void start_helper(struct link *link)
{
    struct error error;
    int ends[2];
    if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends) != 0) {
        restart_later(link, "could not be given a socket");
        return;
    }
    link->pid = spawn_helper(link->options.role, ends[1], 0, &error);
    close(ends[1]);
    if (link->pid < 0) {
        close(ends[0]);
        error_set(&error, "did not start (%s)", error.text);
        restart_later(link, error.text);
        return;
    }
    evutil_make_socket_nonblocking(ends[0]);
    link->stream = must(bufferevent_socket_new(link->base, ends[0], 0));
    bufferevent_setcb(link->stream, on_frames, NULL, on_closed, link);
    bufferevent_enable(link->stream, EV_READ);
    send_frame(link, link->url, strlen(link->url), false);
    link->missed = true;
}

static void on_timer(void *context)
{
    struct link *link = context;
    if (link->stream)
        restart_later(link, "is not answering");
    else
        start_helper(link);
}

struct link *link_new(struct event_base *base, const char *url, struct link_options options)
{
    struct link *link = xcalloc(1, sizeof *link);
    *link = (struct link){.base = base,
                          .options = options,
                          .url = xstrdup(url),
                          .timer = timer_new(base, on_timer, link)};
    start_helper(link);
    return link;
}

const char *link_url(const struct link *link)
{
    return link->url;
}

void link_free(struct link *link)
{
    if (!link)
        return;
    stop_helper(link);
    timer_free(link->timer);
    free(link->url);
    free(link);
}

void link_send_last(struct link *link, int64_t deadline_ms)
{
    if (!link->stream)
        start_helper(link);
    if (!link->stream)
        return;
    /* The loop has ended, so nothing else would resume a stopped helper. */
    kill(link->pid, SIGCONT);
    send_frame(link, link->options.latest->data, link->options.latest->length, true);
    struct evbuffer *output = bufferevent_get_output(link->stream);
    struct pollfd helper = {bufferevent_getfd(link->stream), POLLOUT, 0};
    evbuffer_unfreeze(output, 1);
    while (evbuffer_get_length(output) && poll(&helper, 1, clock_timeout_ms(deadline_ms)) == 1 &&
           evbuffer_write(output, helper.fd) > 0)
        continue;
}

void link_await_exit(const struct link *link, int64_t deadline_ms)
{
    char answers[64];
    struct pollfd helper = {link->stream ? bufferevent_getfd(link->stream) : -1, POLLIN, 0};
    while (link->stream && poll(&helper, 1, clock_timeout_ms(deadline_ms)) == 1 &&
           read(helper.fd, answers, sizeof answers) > 0)
        continue;
}
