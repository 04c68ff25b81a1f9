#include "aggregator/settings.h"

#include "common/base/log.h"
#include "common/fleet/roster.h"
#include "common/json/layers.h"
#include "common/json/options.h"
#include "common/json/read.h"
#include "common/net/http.h"
#include "common/net/token.h"
#include "common/os/file.h"

#define DEFAULT_CONFIG SYSCONFDIR "/bistro/aggregator.json"

static const char usage[] = "Usage: bistro-aggregator [OPTION]...\n"
                            "Collects the agents' reports into one view of the fleet.\n"
                            "\n"
                            "Examples:\n"
                            "  bistro-aggregator --data-dir state\n"
                            "  bistro-aggregator --bind 'tcp://*:7400' --key-file fleet.key\n";

static const struct option_spec options[] = {
    {"config", OPTION_VALUE, "FILE",
     "The config file (default " DEFAULT_CONFIG ", if there is one)", NULL},
    {"data-dir", OPTION_VALUE, "DIR", "Where the fleet's table is kept", NULL},
    {"bind", OPTION_LIST, "ADDRESS", "Take reports here; repeatable (default tcp://127.0.0.1:7400)",
     NULL},
    {"control", OPTION_LIST, "ADDRESS", "Send orders from here (default: port 7402 beside 7400)",
     NULL},
    {"listen", OPTION_VALUE, "HOST:PORT",
     "Serve the page and the API here (default 127.0.0.1:7401)", NULL},
    {"key-file", OPTION_VALUE, "FILE", "Take only reports sealed with a key in FILE", NULL},
    {"insecure", OPTION_SWITCH, NULL, "Allow unsealed reports beyond loopback", NULL},
    {"token-file", OPTION_VALUE, "FILE", "Require the token in FILE of API clients", NULL},
    {"stale-after", OPTION_VALUE, "TIME", "Call a host stale after this much silence (default 30s)",
     NULL},
    {"forget-after", OPTION_VALUE, "TIME", "Forget a host after this much silence (default: never)",
     NULL},
    {"roster", OPTION_VALUE, "FILE", "Expect a report from each host named in FILE", NULL},
    {0},
};

static void add_default_controls(struct settings *settings)
{
    for (size_t i = 0; i < settings->binds.count; i++) {
        struct address address;
        struct error unused;
        if (address_parse_url(settings->binds.items[i], REPORT_PORT, &address, &unused) &&
            address.port == REPORT_PORT)
            strings_take(&settings->controls,
                         xformat(strchr(address.host, ':') ? "tcp://[%s]:%d" : "tcp://%s:%d",
                                 address.host, CONTROL_PORT));
    }
}

static void read_addresses(struct settings *settings, const char *key_file,
                           struct problems *problems)
{
    const struct json *source = settings->source;
    bool insecure = false;
    struct error error;
    read_bool(problems, json_get(source, "insecure"), &insecure);
    read_strings(problems, json_get(source, "bind"), &settings->binds);
    read_strings(problems, json_get(source, "control"), &settings->controls);
    if (!settings->binds.count)
        strings_add(&settings->binds, "tcp://127.0.0.1:7400");
    for (size_t i = 0; i < settings->binds.count; i++)
        if (!keys_check_address(settings->binds.items[i], key_file, insecure, &error))
            problem_error(problems, json_get(source, "bind"), "%s", error.text);
    for (size_t i = 0; i < settings->controls.count; i++)
        if (!keys_check_address(settings->controls.items[i], key_file, insecure, &error))
            problem_error(problems, json_get(source, "control"), "%s", error.text);
    if (!json_get(source, "control"))
        add_default_controls(settings);
}

static void read_roster(struct settings *settings, struct problems *problems)
{
    const char *path;
    struct strings names = {0};
    struct error error;
    if (!read_string(problems, json_get(settings->source, "roster"), &path))
        return;
    settings->roster = xstrdup(path);
    if (!roster_read(path, &names, &error))
        problem_error(problems, NULL, "%s", error.text);
    strings_free(&names);
}

static void read_settings(struct settings *settings, struct problems *problems)
{
    const struct json *source = settings->source;
    const char *key_file = NULL;
    struct error error;
    read_string(problems, json_get(source, "data_dir"), &settings->data_dir);
    read_string(problems, json_get(source, "listen"), &settings->listen);
    read_string(problems, json_get(source, "token_file"), &settings->token_file);
    read_string(problems, json_get(source, "key_file"), &key_file);
    read_seconds(problems, json_get(source, "stale_after"), 1, &settings->stale_after_ms);
    if (!read_is_never(json_get(source, "forget_after")))
        read_seconds(problems, json_get(source, "forget_after"), 1, &settings->forget_after_ms);
    read_addresses(settings, key_file, problems);
    read_roster(settings, problems);
    notify_settings_read(&settings->notify, json_get(source, "notify"), problems);
    if (!http_check_tcp(settings->listen, settings->token_file, &error))
        problem_error(problems, json_get(source, "listen"), "%s", error.text);
    if (!keys_load(key_file, &settings->keys, &error) || !token_check(settings->token_file, &error))
        problem_error(problems, NULL, "%s", error.text);
}

bool settings_load(struct settings *settings, char **argv)
{
    static const char *const keys[] = {"data_dir",     "bind",       "listen",      "key_file",
                                       "insecure",     "token_file", "stale_after", "control",
                                       "forget_after", "roster",     "notify",      NULL};
    static const struct lookalike lookalikes[] = {
        {"token_file", "token", NULL}, {"key_file", "", NULL}, {"control", "", NULL}, {0}};
    *settings = (struct settings){.data_dir = LOCALSTATEDIR "/lib/bistro-aggregator",
                                  .listen = "127.0.0.1:7401",
                                  .stale_after_ms = 30000};
    struct error error;
    struct json *flags = options_parse(argv, usage, options, NULL, &error);
    if (!flags) {
        log_error("%s", error.text);
        return false;
    }
    const char *path =
        json_get_string(flags, "config", file_exists(DEFAULT_CONFIG) ? DEFAULT_CONFIG : NULL);
    struct problems problems = {0};
    struct layers layers = {0};
    struct json *config = path && layers_read(&layers, path, NULL, &problems)
                              ? layers_merge(&layers, layers.list.count, NULL, &problems)
                              : NULL;
    read_record(&problems, config, (const char *const[]){"aggregator", "$schema", NULL});
    settings->source = options_over(
        flags, read_guarded_record(&problems, json_get(config, "aggregator"), keys, lookalikes));
    read_settings(settings, &problems);
    problems_log(&problems);
    bool ok = !problems.error_count;
    problems_free(&problems);
    json_free(config);
    layers_free(&layers);
    json_free(flags);
    return ok;
}

void settings_free(struct settings *settings)
{
    json_free(settings->source);
    strings_free(&settings->binds);
    strings_free(&settings->controls);
    notify_settings_free(&settings->notify);
    free(settings->roster);
}
