/* The aggregator's settings: the `aggregator` object of an optional config, with the flags over it.
 */
#pragma once

#include "common/fleet/seal.h"
#include "common/notice/settings.h"

/* Strings point into source, and are NULL if not set. */
struct settings {
    struct json *source;
    const char *data_dir, *listen, *token_file;
    char *roster; /* owned */
    struct strings binds, controls;
    struct keys keys;
    struct notify_settings notify;
    int64_t stale_after_ms, forget_after_ms; /* the second is 0 for never */
};

/* Logs what is wrong, and returns whether the settings can be used. Free them either way. */
bool settings_load(struct settings *settings, char **argv);
void settings_free(struct settings *settings);
