/* What a daemon tells systemd: that it is ready, alive, and how it is doing. See sd_notify(3).
 * Without NOTIFY_SOCKET, all this does nothing. */
#pragma once

#include "common/base/buf.h"
#include "common/os/loop.h"

struct service;

/* Appends the line that `systemctl status` shows. */
typedef void service_summary(void *context, struct buf *line);

/* Says that the daemon is ready, and from then on feeds the watchdog. */
struct service *service_start(struct event_base *base, service_summary *summary, void *context);
void service_stopping(struct service *service);
void service_free(struct service *service);
