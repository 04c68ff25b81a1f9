/* Finds the news among what happens on this host, for agent.notify. */
#pragma once

#include "agent/status/reporter.h"

struct notices;

/* All borrowed. */
struct notices_parts {
    struct event_base *base;
    const struct catalog *catalog;
    const struct results *results;
    /* A publisher_source, which is first called from the loop. */
    struct report *(*snapshot)(void *context);
    void *context;
};

/* Takes up what the previous agent did not deliver. */
struct notices *notices_open(struct notices_parts parts, struct error *error);
/* For its error, its metrics and its test. It lasts as long as notices does. */
struct notifier *notices_notifier(const struct notices *notices);
/* Follows a change of config. */
void notices_configure(struct notices *notices);
void notices_set_phase(struct notices *notices, enum phase phase);
/* Once the loop has ended: tries to deliver everything, for an agent that exits by itself. */
void notices_drain(struct notices *notices);
/* Ends the command, and saves what is left. Call it before results_close(). */
void notices_close(struct notices *notices);
/* Call it after results_close(). */
void notices_free(struct notices *notices);

/* Call it before the result is saved. A crash then cannot keep the result and lose the news. */
void notices_note_result(struct notices *notices, const char *job, const char *node,
                         const struct status *status);
/* The job has just paused itself, after this result. */
void notices_note_tripped(struct notices *notices, const char *job, const char *node,
                          const char *message);
void notices_note_missed(struct notices *notices, const char *job, const char *node,
                         const char *cause);

/* Something else may have changed: a job may have finished, or a config have been refused. */
void notices_changed(struct notices *notices);
