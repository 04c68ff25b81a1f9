#include "common/notice/settings.h"

static void read_events(struct notify_settings *settings, const struct json *list,
                        struct problems *problems)
{
    const char *choices[EVENT_KINDS] = {0};
    for (int kind = 0; kind < EVENT_TEST; kind++) {
        choices[kind] = event_names[kind];
        /* Good news every night teaches people to ignore the sender. */
        settings->wanted[kind] = !list && kind != EVENT_PERIOD_FINISHED;
    }
    JSON_EACH_LISTED (item, read_listed(problems, list)) {
        unsigned kind;
        if (read_choice(problems, item, choices, &kind))
            settings->wanted[kind] = true;
    }
}

void notify_settings_read(struct notify_settings *settings, const struct json *value,
                          struct problems *problems)
{
    static const char *const keys[] = {"command",    "events",      "gather_sec",
                                       "repeat_sec", "timeout_sec", NULL};
    *settings =
        (struct notify_settings){.gather_ms = 5000, .repeat_ms = 300000, .timeout_ms = 30000};
    if (!value)
        return;
    const struct json *record =
        value->type == JSON_OBJECT ? read_record(problems, value, keys) : NULL;
    read_argv(problems, record ? read_required(problems, record, "command") : value,
              &settings->command);
    read_events(settings, json_get(record, "events"), problems);
    read_seconds(problems, json_get(record, "gather_sec"), 0, &settings->gather_ms);
    read_seconds(problems, json_get(record, "repeat_sec"), 0, &settings->repeat_ms);
    read_seconds(problems, json_get(record, "timeout_sec"), 1, &settings->timeout_ms);
}

void notify_settings_free(struct notify_settings *settings)
{
    strings_free(&settings->command);
}
