#include "agent/config/daemon.h"

#include "agent/config/lookalikes.h"
#include "common/base/text.h"
#include "common/fleet/report.h"
#include "common/fleet/seal.h"
#include "common/json/options.h"
#include "common/net/http.h"
#include "common/os/file.h"
#include "nodesrc/database.h"

static const char *const keys[] = {
    "data_dir",
    "name",
    "listen",
    "token_file",
    "status_table",
    "until_done",
    "clean_statuses",
    "cgroups",
    "config_commands",
    "aggregators",
    "control",
    "key_file",
    "insecure",
    "labels",
    "notify",
    "shared_store",
    "lease_sec",
    "roster",
    "worker_command",
    "allow_job_edits",
    "kill_job_if_disabled",
    "max_nodes",
    "max_running_tasks",
    "stop_grace_sec",
    "nodes_update_ms",
    "nodes_retry_ms",
    "prune_after_sec",
    "log_bytes_per_run",
    "log_bytes_total",
    "log_retention",
    "log_prune_frequency",
    NULL,
};

/* The keys before "aggregators". */
enum { START_ONLY_KEYS = 9 };

static void keep_start_only_keys(struct json *source, const struct json *started,
                                 struct problems *problems)
{
    for (size_t i = 0; i < START_ONLY_KEYS; i++) {
        const struct json *before = json_get(started, keys[i]);
        struct json *now = json_get(source, keys[i]);
        if (json_hash(before) == json_hash(now))
            continue;
        problem_warning(problems, now,
                        "the change to agent.%s takes effect when the agent is restarted", keys[i]);
        json_free(now);
        if (before)
            json_add_copy(source, keys[i], before);
    }
}

/* An empty string means none, as it does for Bistro's flags. */
static const char *read_optional(const struct json *source, const char *key,
                                 struct problems *problems)
{
    const char *text = "";
    read_string(problems, json_get(source, key), &text);
    if (text_starts_with(text, "~/"))
        problem_warning(
            problems, json_get(source, key),
            "only a shell expands ~, so \"%s\" is below a folder named ~; write the whole path",
            text);
    return *text ? text : NULL;
}

static void read_identity(struct daemon_settings *settings, const struct flags *flags,
                          struct host *host, struct problems *problems)
{
    const char *data_dir = read_optional(settings->source, "data_dir", problems);
    settings->data_dir = file_absolute(data_dir              ? data_dir
                                       : flags->bistro_style ? "/data/bistro"
                                                             : LOCALSTATEDIR "/lib/bistro-agent");
    settings->name = read_optional(settings->source, "name", problems);
    if (settings->name)
        read_check_name(problems, json_get(settings->source, "name"), settings->name);
    else
        settings->name = flags->bistro_style ? host_fqdn(host) : host_name(host);

    settings->labels = json_new_object();
    JSON_EACH (label, read_object(problems, json_get(settings->source, "labels"))) {
        const char *value;
        if (settings->labels->count == REPORT_MAX_LABELS) {
            problem_error(problems, label, "there are more labels than the limit of %d",
                          REPORT_MAX_LABELS);
            break;
        }
        if (read_check_name(problems, label, label->key) && read_string(problems, label, &value) &&
            (!*value || read_check_name(problems, label, value)))
            json_add_string(settings->labels, label->key, value);
    }
}

static void read_network(struct daemon_settings *settings, struct problems *problems)
{
    const struct json *source = settings->source;
    struct error error;
    settings->listen = read_optional(source, "listen", problems);
    settings->token_file = read_optional(source, "token_file", problems);
    if (settings->listen && !http_check_tcp(settings->listen, settings->token_file, &error))
        problem_error(problems, json_get(source, "listen"), "%s", error.text);

    settings->key_file = read_optional(source, "key_file", problems);
    read_bool(problems, json_get(source, "insecure"), &settings->insecure);
    settings->control = read_optional(source, "control", problems);
    if (settings->control &&
        !keys_check_address(settings->control, settings->key_file, settings->insecure, &error))
        problem_error(problems, json_get(source, "control"), "%s", error.text);
    JSON_EACH_LISTED (item, read_listed(problems, json_get(source, "aggregators"))) {
        const char *url;
        if (!read_string(problems, item, &url))
            continue;
        if (!keys_check_address(url, settings->key_file, settings->insecure, &error))
            problem_error(problems, item, "%s", error.text);
        else if (!strings_contain(&settings->aggregators, url))
            strings_add(&settings->aggregators, url);
    }
}

static void read_config_commands(struct daemon_settings *settings, struct problems *problems)
{
    static const char *const item_keys[] = {"command", "every_sec", "timeout_sec", NULL};
    JSON_EACH_LISTED (item, read_objects(problems, json_get(settings->source, "config_commands"))) {
        struct config_command command = {.every_ms = 60000, .timeout_ms = 10000};
        const struct json *argv = item;
        if (item->type != JSON_ARRAY) {
            argv = read_required(problems, read_record(problems, item, item_keys), "command");
            read_seconds(problems, json_get(item, "every_sec"), 50, &command.every_ms);
            read_seconds(problems, json_get(item, "timeout_sec"), 1, &command.timeout_ms);
        }
        read_argv(problems, argv, &command.argv);
        ARRAY_PUSH(settings->config_commands, command);
    }
}

static void read_shared_store(struct daemon_settings *settings, struct problems *problems)
{
    static const char *const store_keys[] = {"url", "password_file", NULL};
    enum { LONGEST_LEASE_MS = 86400000 };
    const struct json *value = json_get(settings->source, "shared_store");
    const struct json *lease = json_get(settings->source, "lease_sec");
    if (read_seconds(problems, lease, 1000, &settings->lease_ms) &&
        settings->lease_ms > LONGEST_LEASE_MS)
        problem_error(problems, lease, "\"lease_sec\" is at most a day");
    if (json_is(value, JSON_OBJECT))
        read_record(problems, value, store_keys);
    if (value && !json_is(value, JSON_NULL))
        settings->shared_store = database_read(value, problems);
    const struct json *roster = json_get(settings->source, "roster");
    settings->roster = read_optional(settings->source, "roster", problems);
    if (settings->roster && *settings->roster != '/')
        problem_error(problems, roster, "\"roster\" must be an absolute path");
    else if (settings->roster && (!value || json_is(value, JSON_NULL)))
        problem_error(problems, roster, "\"roster\" needs agent.shared_store");
    const char *url = json_get_string(settings->shared_store, "url", "");
    if (database_is_sqlite(settings->shared_store) &&
        (!text_starts_with(url, "sqlite:/") || strpbrk(url, "*?[]\\")))
        problem_error(problems, value,
                      "a shared store in SQLite is the whole path of one file, as in "
                      "sqlite:/var/lib/bistro/store.db");
}

static void read_limits(struct daemon_settings *settings, struct problems *problems)
{
    const struct json *source = settings->source;
    read_integer(problems, json_get(source, "max_nodes"), 1, 1000000000, &settings->max_nodes);
    read_integer(problems, json_get(source, "max_running_tasks"), 1, 1000000,
                 &settings->max_running_tasks);
    read_milliseconds(problems, json_get(source, "nodes_update_ms"), 50, INT32_MAX,
                      &settings->nodes_update_ms);
    read_milliseconds(problems, json_get(source, "nodes_retry_ms"), 50, INT32_MAX,
                      &settings->nodes_retry_ms);
    read_size(problems, json_get(source, "log_bytes_per_run"), 0, 1 << 30,
              &settings->log_bytes_per_run);
    read_size(problems, json_get(source, "log_bytes_total"), 1 << 20, INT64_C(1) << 50,
              &settings->log_bytes_total);
    read_seconds(problems, json_get(source, "stop_grace_sec"), 0, &settings->stop_grace_ms);
    read_seconds(problems, json_get(source, "prune_after_sec"), 100, &settings->prune_after_ms);
    read_seconds(problems, json_get(source, "log_retention"), 0, &settings->log_retention_ms);
    if (read_is_never(json_get(source, "log_prune_frequency")))
        settings->log_prune_frequency_ms = 0;
    else
        read_seconds(problems, json_get(source, "log_prune_frequency"), 0,
                     &settings->log_prune_frequency_ms);
}

void daemon_settings_read(struct daemon_settings *settings, const struct json *section,
                          const struct flags *flags, const struct json *started, struct host *host,
                          struct problems *problems)
{
    *settings = (struct daemon_settings){
        .source = options_over(flags->settings,
                               read_guarded_record(problems, section, keys, agent_lookalikes)),
        .cgroups = true,
        .max_nodes = 10000000,
        .max_running_tasks = 1000,
        .stop_grace_ms = 10000,
        .lease_ms = 30000,
        .nodes_update_ms = 300000,
        .nodes_retry_ms = 30000,
        .prune_after_ms = 3600000,
        .log_bytes_per_run = 1 << 20,
        .log_bytes_total = 256 << 20,
        .log_retention_ms = INT64_C(30) * 86400000,
        .log_prune_frequency_ms = 3600000,
    };
    const struct json *source = settings->source;
    if (started)
        keep_start_only_keys(settings->source, started, problems);
    read_identity(settings, flags, host, problems);
    read_network(settings, problems);
    read_config_commands(settings, problems);
    read_limits(settings, problems);
    read_shared_store(settings, problems);
    notify_settings_read(&settings->notify, json_get(source, "notify"), problems);
    settings->status_table = read_optional(source, "status_table", problems);
    settings->worker_command = read_optional(source, "worker_command", problems);
    read_bool(problems, json_get(source, "until_done"), &settings->until_done);
    read_bool(problems, json_get(source, "clean_statuses"), &settings->clean_statuses);
    read_bool(problems, json_get(source, "cgroups"), &settings->cgroups);
    read_bool(problems, json_get(source, "allow_job_edits"), &settings->allow_job_edits);
    read_bool(problems, json_get(source, "kill_job_if_disabled"), &settings->kill_job_if_disabled);
}

void daemon_settings_free(struct daemon_settings *settings)
{
    for (size_t i = 0; i < settings->config_commands.count; i++)
        strings_free(&settings->config_commands.items[i].argv);
    ARRAY_FREE(settings->config_commands);
    strings_free(&settings->aggregators);
    notify_settings_free(&settings->notify);
    json_free(settings->labels);
    json_free(settings->shared_store);
    json_free(settings->source);
    free(settings->data_dir);
}
