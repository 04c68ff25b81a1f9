/* The value of `notify`, which both daemons' configs have. */
#pragma once

#include "common/json/read.h"
#include "common/notice/event.h"

struct notify_settings {
    struct strings command; /* empty if nobody is to be told */
    bool wanted[EVENT_KINDS];
    int64_t gather_ms, repeat_ms, timeout_ms;
};

/* value may be NULL. Free the settings whether or not there were problems. */
void notify_settings_read(struct notify_settings *settings, const struct json *value,
                          struct problems *problems);
void notify_settings_free(struct notify_settings *settings);
