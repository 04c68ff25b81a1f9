#include "common/view/scope.h"

#include "common/base/text.h"

void view_source_release(struct view_source source)
{
    if (source.release)
        source.release(source.context);
}

void view_answer(struct view_source source, struct http_request *request)
{
    static const struct route routes[] = {VIEW_ROUTES(NULL)};
    static view_function *const functions[COUNT_OF(routes)] = {
        view_jobs,    view_job,     view_hosts,     view_host,   view_failures,
        view_heatmap, view_history, view_successes, view_shared, view_labels};
    size_t i = 0;
    while (i + 1 < COUNT_OF(routes) && strcmp(routes[i].path, http_path(request)) != 0)
        i++;
    struct view view = source.look(source.context);
    struct roll roll = {.job = http_parameter(request, "job")};
    struct json *reply = functions[i](&view, request, &roll);
    if (reply && source.add)
        source.add(source.context, request, reply);
    if (reply && roll.style) {
        roll_send(roll, reply, source, request);
        return;
    }
    if (reply)
        http_reply(request, HTTP_OK, reply);
    buf_free(&roll.entries);
    view_source_release(source);
}

size_t view_seek(const struct view *view, const char *name)
{
    size_t low = 0;
    for (size_t high = view->count; low < high;) {
        size_t middle = low + (high - low) / 2;
        if (strcmp(view->hosts[middle]->name, name) < 0)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

const struct member *view_find(const struct view *view, const char *name)
{
    size_t index = view_seek(view, name);
    return index < view->count && strcmp(view->hosts[index]->name, name) == 0 ? view->hosts[index]
                                                                              : NULL;
}

struct json *view_new_reply(const struct totals *totals)
{
    struct json *reply = json_new_object();
    write_host_states(reply, totals);
    return reply;
}

void write_host_states(struct json *object, const struct totals *totals)
{
    struct json *states = json_add_object(object, "host_states");
    int64_t not_live = 0;
    for (int i = 0; i < HOST_STATES; i++) {
        json_add_integer(states, host_state_names[i], totals->hosts[i]);
        not_live += i == HOST_LIVE ? 0 : totals->hosts[i];
    }
    json_add_integer(object, "hosts_not_live", not_live);
}

bool view_selects(const struct host_selector *selector, const struct member *member)
{
    return selector_takes(selector, member->name,
                          member->report ? member->report->labels : selector->labels);
}

bool view_check_job(const struct view *view, struct http_request *request, const char *job)
{
    if (job && map_has(&view->totals->jobs, job))
        return true;
    struct suggestion near = {.word = job};
    for (uint32_t i = 0; job && i < view->totals->jobs.count; i++)
        suggestion_offer(&near, map_key(&view->totals->jobs, i));
    if (job)
        http_fail(request, HTTP_NOTFOUND, "there is no job \"%s\"%s", job, near.hint);
    else
        http_fail(request, HTTP_BADREQUEST, "\"job\" is required");
    return false;
}

bool scope_open(struct scope *scope, const struct view *view, struct http_request *request,
                bool needs_job)
{
    *scope = (struct scope){.job = http_parameter(request, "job"),
                            .group_by = http_parameter(request, "group_by")};
    if ((needs_job || scope->job) && !view_check_job(view, request, scope->job))
        return false;
    struct host_selector selector = {0};
    struct strings labels = {0};
    struct error error;
    bool ok = true;
    replace_string(&selector.host, http_parameter(request, "host"));
    http_parameters(request, "label", &labels);
    for (size_t i = 0; ok && i < labels.count; i++)
        ok = selector_add_label(&selector, labels.items[i], &error);
    scope->is_whole = selector_is_empty(&selector);
    for (size_t i = 0; ok && i < view->count; i++)
        if (scope->is_whole || view_selects(&selector, view->hosts[i]))
            ARRAY_PUSH(scope->hosts, view->hosts[i]);
    if (!ok)
        http_fail(request, HTTP_BADREQUEST, "%s", error.text);
    strings_free(&labels);
    selector_free(&selector);
    return ok;
}

void scope_close(struct scope *scope)
{
    ARRAY_FREE(scope->hosts);
}

static const char *scope_group(const struct scope *scope, const struct member *member)
{
    return scope->group_by && member->report
               ? json_get_string(member->report->labels, scope->group_by, "")
               : "";
}

size_t scope_add_groups(const struct scope *scope, struct roll *roll)
{
    struct link {
        const struct link *next;
    } *links = xcalloc(scope->hosts.count, sizeof *links);
    struct map groups = {0}; /* to the link of each one's first host */
    for (size_t i = scope->hosts.count; i-- > 0;) {
        const char *group = scope_group(scope, scope->hosts.items[i]);
        links[i].next = map_get(&groups, group);
        map_put(&groups, group, &links[i]);
    }
    size_t count = groups.count;
    struct entry *entries = entries_by_key(&groups);
    for (size_t i = 0; i < count; i++) {
        roll_open_group(roll, entries[i].key);
        for (const struct link *link = entries[i].value; link; link = link->next)
            roll_add_host(roll, scope->hosts.items[link - links]);
        roll_close_group(roll, entries[i].key);
    }
    free(entries);
    map_free(&groups, NULL);
    free(links);
    return count;
}

void crowd_add(struct crowd *crowd, const struct member *member)
{
    if (crowd->count < CROWD_SAMPLES)
        crowd->samples[crowd->count] = member;
    crowd->count++;
}

void crowd_write(struct json *object, const struct crowd *crowd)
{
    json_add_integer(object, "hosts", crowd->count);
    struct json *samples = json_add_array(object, "samples");
    for (int i = 0; i < crowd->count && i < CROWD_SAMPLES; i++)
        json_add_string(samples, NULL, crowd->samples[i]->name);
}

static int by_key(const void *left, const void *right)
{
    return strcmp(((const struct entry *)left)->key, ((const struct entry *)right)->key);
}

static int largest_first(const void *left, const void *right)
{
    int64_t more = *(int64_t *)((const struct entry *)right)->value -
                   *(int64_t *)((const struct entry *)left)->value;
    return more ? (more > 0 ? 1 : -1) : by_key(left, right);
}

static struct entry *sorted(const struct map *map, int (*compare)(const void *, const void *))
{
    struct entry *entries = xcalloc(map->count, sizeof *entries);
    for (uint32_t i = 0; i < map->count; i++)
        entries[i] = (struct entry){map_key(map, i), map_value(map, i)};
    qsort(entries, map->count, sizeof *entries, compare);
    return entries;
}

struct entry *entries_by_key(const struct map *map)
{
    return sorted(map, by_key);
}

struct entry *entries_by_count(const struct map *map)
{
    return sorted(map, largest_first);
}
