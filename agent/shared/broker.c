#include "agent/shared/broker.h"

#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/os/spawn.h"
#include "nodesrc/database.h"

#include <errno.h>
#include <event2/buffer.h>
#include <event2/bufferevent.h>
#include <poll.h>
#include <signal.h>
#include <sys/socket.h>
#include <unistd.h>

enum { FINISH_WITHIN_MS = 3000 };

struct broker {
    pid_t pid;
    struct bufferevent *line;
    struct timer *timer;
    struct broker_events events;
    char *complaint; /* the first line of its stderr since it last said anything else */
};

static void on_readable(struct bufferevent *line, void *context)
{
    struct broker *broker = context;
    size_t length;
    for (char *text;
         (text = evbuffer_readln(bufferevent_get_input(line), &length, EVBUFFER_EOL_LF));
         free(text)) {
        struct error unused;
        struct json *event = json_parse(text, length, NULL, &unused);
        if (json_is(event, JSON_OBJECT)) {
            replace_string(&broker->complaint, NULL);
            timer_at(broker->timer, CLOCK_NEVER);
            broker->events.heard(broker->events.context, event);
        } else if (!broker->complaint && strspn(text, "= ") < length) {
            broker->complaint = xstrdup(text);
        }
        json_free(event);
    }
}

static void on_closed(struct bufferevent *line, short what, void *context)
{
    struct broker *broker = context;
    /* A write can fail before its last words have been read. */
    if (what & BEV_EVENT_WRITING)
        return;
    char *cause = xformat("`bistro-sql lease` has ended%s%s", broker->complaint ? ": " : "",
                          broker->complaint ? broker->complaint : "");
    broker->events.ended(broker->events.context, cause);
    free(cause);
}

static void on_silence(void *context)
{
    struct broker *broker = context;
    broker->events.ended(broker->events.context, "it does not answer");
}

/* The request is in the environment, where other users cannot read a password. */
static pid_t start_process(const struct json *store, int fd, struct error *error)
{
    struct json *request = json_new_object();
    json_add_copy(request, "database", store);
    char *text = json_to_text(request);
    char *argv[] = {database_program(), "lease", NULL};
    struct strings env = {0};
    strings_take(&env, xformat("BISTRO_SQL=%s", text));
    pid_t pid = spawn_start(
        &(struct spawn){.argv = argv, .search_path = true, .env = &env, .fds = {fd, fd, fd}},
        error);
    strings_free(&env);
    free(argv[0]);
    free(text);
    json_free(request);
    return pid;
}

struct broker *broker_start(struct event_base *base, const struct json *store,
                            struct broker_events events, struct error *error)
{
    int ends[2];
    if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends) != 0) {
        error_set(error, "cannot create a socket: %s", strerror(errno));
        return NULL;
    }
    pid_t pid = start_process(store, ends[1], error);
    close(ends[1]);
    if (pid < 0) {
        close(ends[0]);
        return NULL;
    }
    evutil_make_socket_nonblocking(ends[0]);
    struct broker *broker = xcalloc(1, sizeof *broker);
    *broker =
        (struct broker){.pid = pid,
                        .line = must(bufferevent_socket_new(base, ends[0], BEV_OPT_CLOSE_ON_FREE)),
                        .timer = timer_new(base, on_silence, broker),
                        .events = events};
    bufferevent_setcb(broker->line, on_readable, NULL, on_closed, broker);
    bufferevent_enable(broker->line, EV_READ);
    return broker;
}

void broker_send(struct broker *broker, const char *verb, const struct json *terms)
{
    struct json *line = terms ? json_add_copy(NULL, NULL, terms) : json_new_object();
    struct buf text = {0};
    json_add_string(line, "do", verb);
    json_write(&text, line, false);
    buf_add_char(&text, '\n');
    bufferevent_write(broker->line, text.data, text.length);
    buf_free(&text);
    json_free(line);
}

void broker_expect_word(struct broker *broker, int64_t within_ms)
{
    /* It leads no session, so nothing else would resume it after a stray SIGSTOP. */
    kill(broker->pid, SIGCONT);
    timer_within(broker->timer, within_ms);
}

void broker_finish(struct broker *broker)
{
    int fd = bufferevent_getfd(broker->line);
    struct evbuffer *output = bufferevent_get_output(broker->line);
    int64_t deadline_ms = clock_now_ms() + FINISH_WITHIN_MS;
    char unused[4096];
    if (evbuffer_get_length(output))
        send(fd, evbuffer_pullup(output, -1), evbuffer_get_length(output), MSG_NOSIGNAL);
    shutdown(fd, SHUT_WR);
    while (clock_now_ms() < deadline_ms &&
           poll(&(struct pollfd){fd, POLLIN, 0}, 1, clock_timeout_ms(deadline_ms)) > 0 &&
           read(fd, unused, sizeof unused) > 0)
        continue;
}

void broker_kill(const struct broker *broker)
{
    kill(broker->pid, SIGKILL);
}

void broker_free(struct broker *broker)
{
    if (!broker)
        return;
    spawn_dismiss(broker->pid);
    bufferevent_free(broker->line);
    timer_free(broker->timer);
    free(broker->complaint);
    free(broker);
}
