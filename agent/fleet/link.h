/* The agent's end of one nanomsg helper, which it replaces if it dies or wedges. */
#pragma once

#include "common/base/buf.h"
#include "common/os/loop.h"

struct link;

struct link_options {
    const char *role;
    const struct buf *latest; /* what to send; borrowed */
    /* Takes each frame of the helper's that is not empty. May be NULL. */
    void (*on_frame)(void *context, struct buf *frame);
    void *context;
};

struct link *link_new(struct event_base *base, const char *url, struct link_options options);
const char *link_url(const struct link *link);
/* Sends the latest frame as soon as the helper is free. Only the newest ever waits. */
void link_offer(struct link *link);
void link_free(struct link *link);

/* For when the loop is no longer running. Deadlines are monotonic. */
void link_send_last(struct link *link, int64_t deadline_ms);
void link_await_exit(const struct link *link, int64_t deadline_ms);
