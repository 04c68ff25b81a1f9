#include "common/os/service.h"

#include "common/base/text.h"
#include "common/os/file.h"

#include <sys/socket.h>
#include <sys/un.h>

enum { SUMMARY_EVERY_MS = 2000 };

struct service {
    int fd;
    struct sockaddr_un address;
    socklen_t address_length;
    int64_t every_ms;
    struct timer *timer;
    service_summary *summary;
    void *context;
};

static void notify(const struct service *service, const char *state)
{
    struct buf summary = {0};
    struct buf message = {0};
    service->summary(service->context, &summary);
    buf_format(&message, "%s\nSTATUS=", state);
    text_add_printable(&message, buf_text(&summary));
    sendto(service->fd, message.data, message.length, MSG_NOSIGNAL | MSG_DONTWAIT,
           (const struct sockaddr *)&service->address, service->address_length);
    buf_free(&message);
    buf_free(&summary);
}

static void feed_watchdog(void *context)
{
    struct service *service = context;
    notify(service, "WATCHDOG=1");
    timer_after(service->timer, service->every_ms);
}

struct service *service_start(struct event_base *base, service_summary *summary, void *context)
{
    const char *path = getenv("NOTIFY_SOCKET");
    const char *watchdog = getenv("WATCHDOG_USEC");
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    if (!path || (*path != '/' && *path != '@') || strlen(path) >= sizeof address.sun_path)
        return NULL;
    memcpy(address.sun_path, path, strlen(path) + 1);
    address.sun_path[0] = *path == '@' ? '\0' : '/';
    struct service *service = xcalloc(1, sizeof *service);
    *service = (struct service){
        .fd = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0),
        .address = address,
        .address_length = (socklen_t)(offsetof(struct sockaddr_un, sun_path) + strlen(path)),
        .every_ms = SUMMARY_EVERY_MS,
        .timer = timer_new(base, feed_watchdog, service),
        .summary = summary,
        .context = context,
    };
    int64_t microseconds;
    if (watchdog && text_to_integer(watchdog, &microseconds) && microseconds >= 30000 &&
        microseconds / 3000 < service->every_ms)
        service->every_ms = microseconds / 3000;
    notify(service, "READY=1");
    feed_watchdog(service);
    return service;
}

void service_stopping(struct service *service)
{
    if (service)
        notify(service, "STOPPING=1");
}

void service_free(struct service *service)
{
    if (!service)
        return;
    timer_free(service->timer);
    fd_close(&service->fd);
    free(service);
}
