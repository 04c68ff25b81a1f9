#include "priority/guard.h"

#include "common/base/clock.h"
#include "common/base/text.h"
#include "common/os/file.h"
#include "common/os/loop.h"
#include "common/os/service.h"
#include "priority/crew.h"

#include <errno.h>
#include <signal.h>
#include <stdio.h>
#include <sys/queue.h>
#include <sys/socket.h>

enum { IDLE_EXIT_MS = 5000, SETTLE_EVERY_MS = 100, ACCEPT_AGAIN_MS = 100 };

struct client {
    struct guard *guard;
    pid_t pid;
    int fd;
    /* While we hold the task's connection too, the server cannot see it end. So a MySQL thread does
     * not go on to its next client before it has been raised. */
    int connection_fd;
    struct event *request, *hang_up;
    struct crew *crew;
    LIST_ENTRY(client) link;
};

struct guard {
    struct guard_options options;
    struct event_base *base;
    struct event *listener;
    LIST_HEAD(, client) clients;
    struct timer *look_timer, *idle_timer, *settle_timer, *accept_timer;
    bool has_peers; /* another guard has workers in the ledger, as after an upgrade of the agent */
};

static void dismiss(struct client *client)
{
    LIST_REMOVE(client, link);
    crew_release(client->crew);
    loop_unwatch(&client->request);
    loop_unwatch(&client->hang_up);
    fd_close(&client->connection_fd);
    fd_close(&client->fd);
    timer_after(client->guard->idle_timer, IDLE_EXIT_MS);
    free(client);
}

static void on_hang_up(int fd, short what, void *client)
{
    if (proof_has_lapsed(fd))
        dismiss(client);
}

static void look(void *context)
{
    struct guard *guard = context;
    for (struct client *client = LIST_FIRST(&guard->clients), *next; client; client = next) {
        next = LIST_NEXT(client, link);
        if (!client->crew || !crew_has_work(client->crew))
            continue;
        timer_within(guard->look_timer, LOOK_EVERY_MS);
        /* libevent reports no close of a connection that was reset. */
        if (proof_has_lapsed(client->connection_fd))
            dismiss(client);
        else
            crew_look(client->crew);
    }
}

static bool is_leader(const void *context, pid_t id)
{
    const struct guard *guard = context;
    const struct client *client;
    LIST_FOREACH (client, &guard->clients, link)
        if (client->crew && crew_leader(client->crew) == id)
            return true;
    return false;
}

static bool descends_from(pid_t pid, pid_t ancestor)
{
    for (struct process process; pid != ancestor && process_read(pid, &process);)
        pid = process.parent;
    return pid == ancestor;
}

/* A task that has given up waiting for us comes back for the same worker. */
static void dismiss_the_departed(struct guard *guard, const struct client *spared)
{
    for (struct client *client = LIST_FIRST(&guard->clients), *next; client; client = next) {
        next = LIST_NEXT(client, link);
        if (client != spared && proof_has_lapsed(client->fd))
            dismiss(client);
    }
}

static bool attach(struct client *client, const struct priority_request *request,
                   struct error *error)
{
    struct guard *guard = client->guard;
    struct identity identity;
    if (!guard->options.is_privileged)
        return FAIL(error, "raising a priority again needs CAP_SYS_NICE; to allow it, run "
                           "`systemctl enable --now bistro-priority.socket`");
    if (guard->options.ancestor && !descends_from(client->pid, guard->options.ancestor))
        return FAIL(error, "this bistro-priority serves only the tasks of its own agent");
    if (!proof_find(request, client->pid, client->connection_fd, &identity, error))
        return false;
    dismiss_the_departed(guard, client);
    client->crew = crew_new(guard->options.ledger, &identity, is_leader, guard, error);
    if (client->crew && client->connection_fd >= 0) {
        /* The data that comes is the task's to read. Only the end of it matters here. */
        client->hang_up = must(event_new(guard->base, client->connection_fd,
                                         EV_CLOSED | EV_ET | EV_PERSIST, on_hang_up, client));
        event_add(client->hang_up, NULL);
    }
    return client->crew != NULL;
}

/* Returns the request's length. */
static ssize_t receive(struct client *client, struct priority_request *request)
{
    union {
        struct cmsghdr header;
        char bytes[CMSG_SPACE(sizeof(int))];
    } control = {0};
    struct msghdr message = {.msg_iov = &(struct iovec){request, sizeof *request}, .msg_iovlen = 1};
    /* With no room for it, the kernel closes any descriptor that comes later. */
    if (!client->crew && client->connection_fd < 0) {
        message.msg_control = &control;
        message.msg_controllen = CMSG_LEN(sizeof(int));
    }
    ssize_t length = recvmsg(client->fd, &message, MSG_CMSG_CLOEXEC);
    if (length >= 0 && control.header.cmsg_type == SCM_RIGHTS &&
        control.header.cmsg_len == CMSG_LEN(sizeof(int)))
        memcpy(&client->connection_fd, CMSG_DATA(&control.header), sizeof(int));
    return length;
}

/* Returns false if the client is to be dismissed. */
static bool obey(struct client *client, const struct priority_request *request)
{
    struct priority_reply reply = {0};
    struct error error;
    if (request->verb == PRIORITY_ATTACH && !client->crew) {
        if (!attach(client, request, &error))
            memcpy(reply.refusal, error.text,
                   text_fitting_length(error.text, strlen(error.text), sizeof reply.refusal - 1));
    } else if (request->verb == PRIORITY_LOWER && client->crew) {
        bool is_known = request->work == PRIORITY_UPKEEP || request->work == PRIORITY_READING;
        crew_assign(client->crew, is_known ? (enum priority_work)request->work : PRIORITY_LOCKING);
        timer_within(client->guard->look_timer, LOOK_EVERY_MS);
        return true;
    } else if (request->verb == PRIORITY_RAISE && client->crew) {
        crew_assign(client->crew, PRIORITY_NO_WORK);
        reply.has_starved = crew_take_starved(client->crew);
    } else {
        return false;
    }
    return send(client->fd, &reply, sizeof reply, MSG_NOSIGNAL) == sizeof reply && client->crew;
}

static void on_request(int fd, short what, void *context)
{
    struct client *client = context;
    struct priority_request request = {0};
    ssize_t length = receive(client, &request);
    if (length < 0 && errno == EAGAIN)
        return;
    if (length != sizeof request || (client->crew && proof_has_lapsed(client->connection_fd)) ||
        !obey(client, &request))
        dismiss(client);
}

static void on_connection(int listener_fd, short what, void *context)
{
    struct guard *guard = context;
    int fd = accept4(listener_fd, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC);
    if (fd < 0) {
        /* Out of descriptors, it would spin at the host's highest priority. */
        event_del(guard->listener);
        timer_after(guard->accept_timer, ACCEPT_AGAIN_MS);
        return;
    }
    struct ucred peer = {0};
    getsockopt(fd, SOL_SOCKET, SO_PEERCRED, &peer, &(socklen_t){sizeof peer});
    struct client *client = xcalloc(1, sizeof *client);
    *client = (struct client){.guard = guard, .pid = peer.pid, .fd = fd, .connection_fd = -1};
    client->request = loop_watch_fd(guard->base, fd, on_request, client);
    LIST_INSERT_HEAD(&guard->clients, client, link);
}

static void accept_again(void *context)
{
    event_add(((struct guard *)context)->listener, NULL);
}

/* The first call comes before it has any workers of its own. */
static void settle(void *context)
{
    struct guard *guard = context;
    guard->has_peers = guard->options.is_privileged && ledger_settle(guard->options.ledger) > 0;
    if (guard->has_peers)
        timer_after(guard->settle_timer, SETTLE_EVERY_MS);
}

static void exit_if_idle(void *context)
{
    struct guard *guard = context;
    if (LIST_EMPTY(&guard->clients) && !guard->has_peers)
        event_base_loopbreak(guard->base);
    timer_after(guard->idle_timer, IDLE_EXIT_MS);
}

static void on_signal(int number, short what, void *base)
{
    event_base_loopbreak(base);
}

static void summarize(void *context, struct buf *line)
{
    const struct client *client;
    size_t count = 0;
    LIST_FOREACH (client, &((struct guard *)context)->clients, link)
        count++;
    buf_format(line, "Sessions in its care: %zu", count);
}

void guard_run(int listener_fd, struct guard_options options)
{
    struct guard guard = {.options = options, .base = loop_new()};
    struct event_base *base = guard.base;
    struct timer *timers[] = {guard.look_timer = timer_new(base, look, &guard),
                              guard.idle_timer = timer_new(base, exit_if_idle, &guard),
                              guard.settle_timer = timer_new(base, settle, &guard),
                              guard.accept_timer = timer_new(base, accept_again, &guard)};
    evutil_make_socket_nonblocking(listener_fd);
    struct event *events[] = {guard.listener =
                                  loop_watch_fd(base, listener_fd, on_connection, &guard),
                              loop_watch_signal(base, SIGTERM, on_signal, base),
                              loop_watch_signal(base, SIGINT, on_signal, base)};
    settle(&guard);
    timer_after(guard.idle_timer, IDLE_EXIT_MS);
    struct service *service = service_start(base, summarize, &guard);
    event_base_dispatch(base);

    loop_defer_signal(SIGTERM);
    loop_defer_signal(SIGINT);
    service_stopping(service);
    for (struct client *client = LIST_FIRST(&guard.clients), *next; client; client = next) {
        next = LIST_NEXT(client, link);
        dismiss(client);
    }
    service_free(service);
    for (size_t i = 0; i < COUNT_OF(events); i++)
        loop_unwatch(&events[i]);
    for (size_t i = 0; i < COUNT_OF(timers); i++)
        timer_free(timers[i]);
    event_base_free(base);
}
