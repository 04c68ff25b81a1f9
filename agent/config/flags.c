#include "agent/config/flags.h"

#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/base/text.h"
#include "common/json/options.h"

static const char usage[] = "Usage: bistro-agent [OPTION]...\n"
                            "Runs batch jobs on this host's shards, within its resource limits.\n"
                            "\n"
                            "Examples:\n"
                            "  bistro-agent --config jobs.json --check\n"
                            "  bistro-agent --config jobs.json --data-dir state --until-done\n"
                            "  bistro-agent --aggregator tcp://monitor:7400 --key-file fleet.key\n";

/* Flags with this key have no meaning here. */
#define IGNORED(name)                                                                              \
    {                                                                                              \
        name, OPTION_VALUE, NULL, NULL, "ignored:" name                                            \
    }

static const struct option_spec options[] = {
    {"config", OPTION_VALUE, "FILE", "The config file (default " SYSCONFDIR "/bistro/agent.json)",
     NULL},
    {"data-dir", OPTION_VALUE, "DIR", "Where statuses, logs and the API socket are kept", NULL},
    {"name", OPTION_VALUE, "HOST", "This host's name in the fleet (default: the host name)", NULL},
    {"aggregator", OPTION_LIST, "ADDRESS",
     "Publish reports to tcp://HOST:PORT or ipc://PATH; repeatable", "aggregators"},
    {"control", OPTION_VALUE, "ADDRESS", "Take pauses from the aggregator at tcp://HOST:7402",
     NULL},
    {"key-file", OPTION_VALUE, "FILE", "Seal reports with the fleet key in FILE", NULL},
    {"insecure", OPTION_SWITCH, NULL, "Allow unsealed reports beyond loopback", NULL},
    {"listen", OPTION_VALUE, "HOST:PORT", "Also serve the API over TCP", NULL},
    {"token-file", OPTION_VALUE, "FILE", "Require the token in FILE over TCP", NULL},
    {"worker-command", OPTION_VALUE, "PROGRAM", "Run this for jobs with neither command nor exec",
     NULL},
    {"until-done", OPTION_SWITCH, NULL,
     "Exit once no task can still run: 0 if all are done, else 1", NULL},
    {"check", OPTION_SWITCH, NULL, "Check the config and exit", NULL},
    {"print-config", OPTION_SWITCH, NULL, "Print the merged config and exit", NULL},
    {"sources", OPTION_SWITCH, NULL, "With --print-config, say which file set each value", NULL},
    {"list-nodes", OPTION_SWITCH, NULL, "Draw the tree of nodes and exit", NULL},
    {"json", OPTION_SWITCH, NULL, "With --list-nodes, print a line of JSON per node", NULL},
    {"at", OPTION_VALUE, "TIME", "With --list-nodes or --check, act as if it were that time", NULL},
    {"dry-run", OPTION_SWITCH, NULL, "Print each command that would run, and change nothing", NULL},
    {"salvage", OPTION_SWITCH, NULL, "Rebuild a corrupt status database from its readable rows",
     NULL},
    {"upgrade-check", OPTION_SWITCH, NULL, NULL, NULL},
    {"release-cgroup", OPTION_SWITCH, NULL, NULL, NULL},

    /* Bistro's. */
    {"config-file", OPTION_VALUE, NULL, NULL, NULL},
    {"instance-node-name", OPTION_VALUE, NULL, NULL, "name"},
    {"status-table", OPTION_VALUE, NULL, NULL, NULL},
    {"clean-statuses", OPTION_SWITCH, NULL, NULL, NULL},
    {"benchmark-run", OPTION_SWITCH, NULL, NULL, "dry-run"},
    {"nodes-update-ms", OPTION_VALUE, NULL, NULL, NULL},
    {"nodes-retry-ms", OPTION_VALUE, NULL, NULL, NULL},
    {"http-server-port", OPTION_VALUE, NULL, NULL, NULL},
    {"http-server-address", OPTION_VALUE, NULL, NULL, NULL},
    {"log-retention", OPTION_VALUE, NULL, NULL, NULL},
    {"log-prune-frequency", OPTION_VALUE, NULL, NULL, NULL},
    {"kill-job-if-disabled", OPTION_SWITCH, NULL, NULL, NULL},
    IGNORED("config-update-ms"),
    IGNORED("http-server-threads"),
    IGNORED("server-port"),
    IGNORED("monitor-update-ms"),
    IGNORED("monitor-samples"),
    IGNORED("cgroup-freeze-timeout-ms"),
    IGNORED("task-thread-pool-size"),
    IGNORED("log-status-changes-every-ms"),
    IGNORED("test-task-duration"),
    IGNORED("test-failure-rate"),
    {0},
};

/* Both take the key out of the settings. */
static bool take_switch(struct json *settings, const char *key)
{
    bool on = json_get_bool(settings, key, false);
    json_free(json_get(settings, key));
    return on;
}

static char *take_value(struct json *settings, const char *key)
{
    char *text = NULL;
    replace_string(&text, json_get_string(settings, key, NULL));
    json_free(json_get(settings, key));
    return text;
}

static bool take_mode(struct flags *flags, struct error *error)
{
    static const char *const keys[] = {
        [MODE_CHECK] = "check",
        [MODE_PRINT_CONFIG] = "print_config",
        [MODE_LIST_NODES] = "list_nodes",
        [MODE_DRY_RUN] = "dry_run",
        [MODE_SALVAGE] = "salvage",
        [MODE_UPGRADE_CHECK] = "upgrade_check",
        [MODE_RELEASE_CGROUP] = "release_cgroup",
    };
    for (unsigned mode = MODE_CHECK; mode < COUNT_OF(keys); mode++) {
        if (!take_switch(flags->settings, keys[mode]))
            continue;
        if (flags->mode != MODE_RUN)
            return FAIL(
                error,
                "give only one of --check, --print-config, --list-nodes, --dry-run and --salvage");
        flags->mode = mode;
    }
    return true;
}

static void take_bistro_listener(struct json *settings)
{
    char *port = take_value(settings, "http_server_port");
    char *host = take_value(settings, "http_server_address");
    if ((port || host) && !json_get(settings, "listen")) {
        const char *name = host ? host : "127.0.0.1";
        char *listen = xformat(strchr(name, ':') ? "[%s]:%s" : "%s:%s", name, port ? port : "8080");
        json_add_string(settings, "listen", listen)->place.file = "command line";
        free(listen);
    }
    free(port);
    free(host);
}

static void take_ignored(struct json *settings)
{
    for (struct json *member = settings->first, *next; member; member = next) {
        next = member->next;
        if (text_starts_with(member->key, "ignored:")) {
            log_info("notice: Bistro's --%s has no meaning here, and is ignored",
                     member->key + strlen("ignored:"));
            json_free(member);
        }
    }
}

bool flags_parse(struct flags *flags, char **argv, struct error *error)
{
    *flags = (struct flags){.argv = argv, .at = -1};
    flags->settings = options_parse(argv, usage, options, NULL, error);
    if (!flags->settings)
        return false;
    take_ignored(flags->settings);
    take_bistro_listener(flags->settings);
    flags->json = take_switch(flags->settings, "json");
    flags->sources = take_switch(flags->settings, "sources");
    char *bistro_path = take_value(flags->settings, "config_file");
    char *path = take_value(flags->settings, "config");
    char *at = take_value(flags->settings, "at");
    flags->bistro_style = bistro_path != NULL;
    flags->config_path = xstrdup(path          ? path
                                 : bistro_path ? bistro_path
                                               : SYSCONFDIR "/bistro/agent.json");

    bool ok = take_mode(flags, error);
    if (path && bistro_path)
        ok = FAIL(error, "give --config or --config_file, not both");
    int64_t at_ms;
    if (at && clock_parse(at, &at_ms) && at_ms >= 0)
        flags->at = at_ms / 1000;
    else if (at)
        ok = FAIL(error, "--at takes a UTC time such as 2030-01-31T23:59, or epoch seconds");
    if (flags->sources && flags->mode != MODE_PRINT_CONFIG)
        ok = FAIL(error, "--sources goes with --print-config");
    if (at && flags->mode == MODE_RUN)
        ok = FAIL(error,
                  "--at goes with --list-nodes or --check; a running agent uses the real time");
    free(bistro_path);
    free(path);
    free(at);
    return ok;
}

void flags_free(struct flags *flags)
{
    free(flags->config_path);
    json_free(flags->settings);
}
