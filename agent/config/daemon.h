/* The daemon's own settings: the config's `agent` object, with the flags over it. */
#pragma once

#include "agent/config/flags.h"
#include "agent/config/host.h"
#include "common/notice/settings.h"

struct config_command {
    struct strings argv;
    int64_t every_ms, timeout_ms;
};

/* Strings point into source, and are NULL if not set. */
struct daemon_settings {
    struct json *source;

    /* These take effect at start only. */
    char *data_dir; /* absolute */
    const char *name, *listen, *token_file, *status_table;
    bool until_done, clean_statuses, cgroups;
    ARRAY(struct config_command) config_commands;

    struct strings aggregators;
    const char *control, *key_file, *worker_command;
    struct json *labels;
    struct json *shared_store; /* as database_read() gives it, or NULL */
    int64_t lease_ms;
    const char *roster;
    struct notify_settings notify;
    bool insecure, allow_job_edits, kill_job_if_disabled;
    int64_t max_nodes, max_running_tasks;
    int64_t stop_grace_ms, nodes_update_ms, nodes_retry_ms, prune_after_ms;
    int64_t log_bytes_per_run, log_bytes_total, log_retention_ms, log_prune_frequency_ms;
};

/* section is the config's `agent` value, or NULL. While an agent runs, started is the source of the
 * settings that it started with: those that cannot change are taken from there, with a warning. */
void daemon_settings_read(struct daemon_settings *settings, const struct json *section,
                          const struct flags *flags, const struct json *started, struct host *host,
                          struct problems *problems);
void daemon_settings_free(struct daemon_settings *settings);
