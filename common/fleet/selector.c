#include "common/fleet/selector.h"

#include "common/base/text.h"
#include "common/fleet/report.h"

#include <fnmatch.h>

bool selector_add_label(struct host_selector *selector, const char *condition, struct error *error)
{
    const char *equals = strchr(condition, '=');
    if (!equals || equals == condition || equals - condition > MAX_NAME_BYTES ||
        strlen(equals + 1) > MAX_NAME_BYTES)
        return FAIL(error, "a label is given as KEY=VALUE, not \"%.80s\"", condition);
    selector->labels = selector->labels ? selector->labels : json_new_object();
    char *key = xstrndup(condition, (size_t)(equals - condition));
    bool ok = (!json_get(selector->labels, key) && selector->labels->count < REPORT_MAX_LABELS) ||
              FAIL(error, "the label \"%s\" is given twice, or there are over 64", key);
    if (ok)
        json_add_string(selector->labels, key, equals + 1);
    free(key);
    return ok;
}

bool selector_is_empty(const struct host_selector *selector)
{
    return !selector->host && !json_first(selector->labels);
}

bool selector_takes(const struct host_selector *selector, const char *host,
                    const struct json *labels)
{
    JSON_EACH (label, selector->labels)
        if (strcmp(json_get_string(labels, label->key, ""), label->text) != 0)
            return false;
    /* A name such as db[1] selects itself. */
    return !selector->host || strcmp(selector->host, host) == 0 ||
           fnmatch(selector->host, host, 0) == 0;
}

void selector_free(struct host_selector *selector)
{
    free(selector->host);
    json_free(selector->labels);
    *selector = (struct host_selector){0};
}
