/* The kinds of event that a notice tells of. */
#pragma once

enum event_kind {
    EVENT_TASK_FAILED,
    EVENT_TASK_FAILING,
    EVENT_PERIOD_MISSED,
    EVENT_JOB_PAUSED_ITSELF,
    EVENT_CONFIG_REFUSED,
    EVENT_HOST_SILENT,
    EVENT_JOB_FINISHED,
    EVENT_PERIOD_FINISHED,
    EVENT_TEST, /* cannot be chosen, and comes only on request */
    EVENT_KINDS,
};

/* "task_failed" and so on. The worst news comes first. */
extern const char *const event_names[EVENT_KINDS];

/* One example of an event. Any of these may be NULL. */
struct sample {
    const char *host, *node, *message;
};
