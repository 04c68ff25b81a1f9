#include "agent/publish/publisher.h"

#include "agent/publish/sender.h"
#include "common/clock.h"
#include "common/file.h"
#include "common/hash.h"
#include "common/log.h"
#include "common/spawn.h"

#include <errno.h>
#include <event2/buffer.h>
#include <event2/bufferevent.h>
#include <poll.h>
#include <signal.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

enum {
    LEAST_GAP_MS = 500,
    HEARTBEAT_MS = 4000, /* and up to half as much again */
    RESTART_MS = 1000,
    WEDGED_MS = 30000, /* longer than a resolver takes to give up */
    GOODBYE_MS = 3000,
};

struct link {
    struct publisher *publisher;
    char *url;
    pid_t pid;
    struct bufferevent *stream; /* NULL while there is no sender */
    unsigned unanswered;
    bool missed; /* a report came while it was busy */
    struct timer *timer;
    struct log_limit complaints;
};

struct publisher {
    struct event_base *base;
    struct publisher_position position;
    publisher_source *source;
    void *context;
    struct keys keys;
    ARRAY(struct link *) links;
    struct buf latest;
    int64_t sent_ms;
    struct timer *timer;
};

static void send_frame(struct link *link, const char *bytes, size_t length, bool is_last)
{
    bufferevent_write(link->stream, &(struct frame_header){(uint32_t)length, is_last},
                      sizeof(struct frame_header));
    bufferevent_write(link->stream, bytes, length);
    if (!link->unanswered++)
        timer_after(link->timer, WEDGED_MS);
}

/* Reports are whole snapshots, so only the newest ever waits. */
static void offer_latest(struct link *link)
{
    const struct buf *latest = &link->publisher->latest;
    link->missed = !link->stream || link->unanswered;
    if (!link->missed && latest->length)
        send_frame(link, latest->data, latest->length, false);
}

static void stop_sender(struct link *link)
{
    if (!link->stream)
        return;
    int fd = bufferevent_getfd(link->stream);
    bufferevent_free(link->stream);
    close(fd);
    link->stream = NULL;
    link->unanswered = 0;
    kill(link->pid, SIGKILL);
    while (waitpid(link->pid, NULL, 0) < 0 && errno == EINTR)
        continue;
}

static void restart_later(struct link *link, const char *cause)
{
    if (log_allowed(&link->complaints))
        log_warning("the sender for %s %s; starting another", link->url, cause);
    stop_sender(link);
    timer_after(link->timer, RESTART_MS);
}

static void on_answer(struct bufferevent *stream, void *context)
{
    struct link *link = context;
    struct evbuffer *answers = bufferevent_get_input(stream);
    link->unanswered -= (unsigned)evbuffer_get_length(answers);
    evbuffer_drain(answers, evbuffer_get_length(answers));
    if (!link->unanswered)
        timer_at(link->timer, CLOCK_NEVER);
    if (link->missed)
        offer_latest(link);
}

static void on_closed(struct bufferevent *stream, short what, void *link)
{
    restart_later(link, "has died");
}

static void start_sender(struct link *link)
{
    struct error error;
    int ends[2];
    if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends) != 0) {
        restart_later(link, "could not be given a socket");
        return;
    }
    link->pid = spawn_helper(SENDER_ROLE, ends[1], 0, &error);
    close(ends[1]);
    if (link->pid < 0) {
        close(ends[0]);
        error_set(&error, "did not start (%s)", error.text);
        restart_later(link, error.text);
        return;
    }
    evutil_make_socket_nonblocking(ends[0]);
    link->stream = must(bufferevent_socket_new(link->publisher->base, ends[0], 0));
    bufferevent_setcb(link->stream, on_answer, NULL, on_closed, link);
    bufferevent_enable(link->stream, EV_READ);
    send_frame(link, link->url, strlen(link->url), false);
    link->missed = true;
}

static void on_link_timer(void *context)
{
    struct link *link = context;
    if (link->stream)
        restart_later(link, "is not answering");
    else
        start_sender(link);
}

static void make_report(struct publisher *publisher, bool goodbye)
{
    struct report *report = publisher->source(publisher->context);
    report->run_id = publisher->position.run_id;
    report->sequence = ++publisher->position.sequence;
    report->goodbye = goodbye;
    buf_truncate(&publisher->latest, 0);
    report_encode(report, &publisher->latest);
    seal_close(&publisher->keys, &publisher->latest);
    report_free(report);
}

static void publish(void *context)
{
    struct publisher *publisher = context;
    if (!publisher->links.count)
        return;
    make_report(publisher, false);
    for (size_t i = 0; i < publisher->links.count; i++)
        offer_latest(publisher->links.items[i]);
    publisher->sent_ms = clock_now_ms();
    timer_after(publisher->timer, HEARTBEAT_MS + (int64_t)(random_seed() % (HEARTBEAT_MS / 2)));
}

struct publisher *publisher_new(struct event_base *base, struct publisher_position position,
                                publisher_source *source, void *context)
{
    struct publisher *publisher = xcalloc(1, sizeof *publisher);
    /* The first report waits out one gap, in which the nodes usually become known. */
    *publisher = (struct publisher){.base = base,
                                    .position = position,
                                    .source = source,
                                    .context = context,
                                    .sent_ms = clock_now_ms()};
    publisher->timer = timer_new(base, publish, publisher);
    return publisher;
}

void publisher_changed(struct publisher *publisher)
{
    int64_t wait_ms = publisher->sent_ms + LEAST_GAP_MS - clock_now_ms();
    if (publisher->links.count)
        timer_within(publisher->timer, wait_ms > 20 ? wait_ms : 20);
}

static bool has_link(const struct publisher *publisher, const char *url)
{
    for (size_t i = 0; i < publisher->links.count; i++)
        if (strcmp(publisher->links.items[i]->url, url) == 0)
            return true;
    return false;
}

void publisher_configure(struct publisher *publisher, const struct strings *aggregators,
                         const struct keys *keys)
{
    for (size_t i = publisher->links.count; i-- > 0;) {
        struct link *link = publisher->links.items[i];
        if (strings_contain(aggregators, link->url))
            continue;
        publisher->links.items[i] = publisher->links.items[--publisher->links.count];
        stop_sender(link);
        timer_free(link->timer);
        free(link->url);
        free(link);
    }
    for (size_t i = 0; i < aggregators->count; i++) {
        if (has_link(publisher, aggregators->items[i]))
            continue;
        struct link *link = xcalloc(1, sizeof *link);
        *link = (struct link){.publisher = publisher,
                              .url = xstrdup(aggregators->items[i]),
                              .timer = timer_new(publisher->base, on_link_timer, link)};
        ARRAY_PUSH(publisher->links, link);
        start_sender(link);
    }
    /* It may have been sealed with another key, or with none. */
    buf_free(&publisher->latest);
    publisher->keys = *keys;
    publisher_changed(publisher);
}

struct publisher_position publisher_position(const struct publisher *publisher)
{
    return publisher->position;
}

/* The loop is no longer running, so these two drive the socket themselves. */
static void flush(struct link *link, int64_t deadline)
{
    struct evbuffer *output = bufferevent_get_output(link->stream);
    struct pollfd sender = {bufferevent_getfd(link->stream), POLLOUT, 0};
    evbuffer_unfreeze(output, 1);
    while (evbuffer_get_length(output) && poll(&sender, 1, clock_timeout_ms(deadline)) == 1 &&
           evbuffer_write(output, sender.fd) > 0)
        continue;
}

static void await_exit(const struct link *link, int64_t deadline)
{
    char answers[16];
    struct pollfd sender = {bufferevent_getfd(link->stream), POLLIN, 0};
    while (poll(&sender, 1, clock_timeout_ms(deadline)) == 1 &&
           read(sender.fd, answers, sizeof answers) > 0)
        continue;
}

void publisher_say_goodbye(struct publisher *publisher)
{
    int64_t deadline = clock_now_ms() + GOODBYE_MS;
    make_report(publisher, true);
    for (size_t i = 0; i < publisher->links.count; i++) {
        struct link *link = publisher->links.items[i];
        if (!link->stream)
            start_sender(link);
        if (link->stream) {
            send_frame(link, publisher->latest.data, publisher->latest.length, true);
            flush(link, deadline);
        }
    }
    for (size_t i = 0; i < publisher->links.count; i++)
        if (publisher->links.items[i]->stream)
            await_exit(publisher->links.items[i], deadline);
}

void publisher_free(struct publisher *publisher)
{
    if (!publisher)
        return;
    publisher_configure(publisher, &(struct strings){0}, &(struct keys){0});
    ARRAY_FREE(publisher->links);
    timer_free(publisher->timer);
    free(publisher);
}
