/* Gathers events into notices, and gives them to the user's command until it succeeds. What it has
 * not delivered is kept in a memo, so a notice arrives at least once. */
#pragma once

#include "common/net/http.h"
#include "common/notice/memo.h"
#include "common/notice/settings.h"

struct notifier;

/* source is "agent" or "aggregator". Nothing is sent until notifier_configure(). */
struct notifier *notifier_new(struct event_base *base, struct memo *memo, const char *source,
                              const char *host);
/* Copies the settings, and drops the pending events that they do not want. */
void notifier_configure(struct notifier *notifier, const struct notify_settings *settings);
/* Whether there is a command. */
bool notifier_is_on(const struct notifier *notifier);

/* Adds count events, if they are wanted. job may be NULL. Returns whether they are the first of
 * their kind and job that are waiting. */
bool notifier_add(struct notifier *notifier, enum event_kind kind, const char *job, int64_t count,
                  const struct sample *samples, size_t sample_count);

/* A standing error while the command fails; otherwise NULL. */
const char *notifier_error(const struct notifier *notifier);
void notifier_add_metrics(const struct notifier *notifier, struct buf *out);
/* Runs the command with a test notice, and answers the request with how that went. */
void notifier_test(struct notifier *notifier, struct http_request *request);

/* For a daemon that may never start again: runs the loop until everything is delivered, a few tries
 * have failed, the command's timeout has passed, or TERM or INT comes. */
void notifier_drain(struct notifier *notifier);
/* Runs the loop until no command is running. One that does not end within a moment is killed. */
void notifier_close(struct notifier *notifier);
/* Call it after memo_close(). */
void notifier_free(struct notifier *notifier);
