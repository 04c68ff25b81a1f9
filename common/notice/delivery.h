/* One run of the notify command, in the background, with a notice on its stdin. */
#pragma once

#include "common/notice/settings.h"
#include "common/os/loop.h"

struct delivery;

/* failure is NULL if the command succeeded. The delivery is gone by then. */
typedef void delivery_done(void *context, const char *failure);

/* Takes over the notice, and copies what it needs of the settings. */
struct delivery *delivery_start(struct event_base *base, const struct notify_settings *settings,
                                struct buf notice, delivery_done *done, void *context);
/* Ends the command. done is called all the same. delivery may be NULL. */
void delivery_cancel(struct delivery *delivery);
