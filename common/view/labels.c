/* /v1/labels: what the hosts can be chosen and grouped by. */
#include "common/view/scope.h"

enum { MOST_KEYS = 100, MOST_VALUES = 250 };

static void free_values(void *values)
{
    map_free(values, NULL);
    free(values);
}

struct json *view_labels(const struct view *view, struct http_request *request, struct roll *roll)
{
    struct map keys = {0};
    for (size_t i = 0; i < view->count; i++)
        JSON_EACH (label, view->hosts[i]->report ? view->hosts[i]->report->labels : NULL)
            if (keys.count < MOST_KEYS || map_has(&keys, label->key))
                map_add(map_slot(&keys, label->key, sizeof(struct map)), label->text);
    struct json *reply = view_new_reply(view->totals);
    struct json *list = json_add_array(reply, "labels");
    struct entry *entries = entries_by_key(&keys);
    for (uint32_t i = 0; i < keys.count; i++) {
        const struct map *values = entries[i].value;
        struct json *label = json_add_object(list, NULL);
        json_add_string(label, "key", entries[i].key);
        json_add_integer(label, "value_count", values->count);
        struct json *first = json_add_array(label, "values");
        struct entry *sorted = entries_by_key(values);
        for (uint32_t j = 0; j < values->count && j < MOST_VALUES; j++)
            json_add_string(first, NULL, sorted[j].key);
        free(sorted);
    }
    free(entries);
    map_free(&keys, free_values);
    return reply;
}
