#include "agent/config/filter.h"

#include "agent/config/regex.h"
#include "common/base/hash.h"
#include "common/base/map.h"

struct filter {
    struct map whitelist, blacklist, tag_whitelist;
    struct regex *whitelist_regex, *blacklist_regex;
    double fraction;
    uint64_t seed;
    char *failure;
};

static void read_names(struct map *set, const struct json *value, bool is_whitelist,
                       struct problems *problems)
{
    struct strings names = {0};
    if (read_strings(problems, value, &names) && !names.count && is_whitelist)
        problem_warning(problems, value,
                        "an empty %s passes every node; to pass none, set \"fraction_of_nodes\": 0",
                        value->key);
    const char *odd = NULL;
    for (size_t i = 0; i < names.count; i++) {
        map_add(set, names.items[i]);
        if (strchr(names.items[i], '*') || *names.items[i] == '^')
            odd = names.items[i];
    }
    if (odd)
        problem_warning(problems, value,
                        "%s takes exact names, so \"%.80s\" is no pattern; the keys that end in "
                        "_regex take one",
                        value->key, odd);
    strings_free(&names);
}

static struct regex *read_regex(const struct json *value, struct problems *problems)
{
    const char *pattern;
    struct error error;
    if (!read_string(problems, value, &pattern))
        return NULL;
    struct regex *regex = regex_new(pattern, &error);
    if (!regex)
        problem_error(problems, value, "%s", error.text);
    return regex;
}

struct filter *filter_read(const struct json *value, const char *job, struct problems *problems)
{
    static const char *const keys[] = {
        "whitelist",     "whitelist_regex",   "blacklist", "blacklist_regex",
        "tag_whitelist", "fraction_of_nodes", NULL};
    if (!read_strict_record(problems, value, keys))
        return NULL;
    struct filter *filter = xcalloc(1, sizeof *filter);
    read_names(&filter->whitelist, json_get(value, "whitelist"), true, problems);
    read_names(&filter->blacklist, json_get(value, "blacklist"), false, problems);
    read_names(&filter->tag_whitelist, json_get(value, "tag_whitelist"), true, problems);
    filter->whitelist_regex = read_regex(json_get(value, "whitelist_regex"), problems);
    filter->blacklist_regex = read_regex(json_get(value, "blacklist_regex"), problems);
    filter->seed = hash_text(0, job);
    filter->fraction = 1;
    const struct json *fraction = json_get(value, "fraction_of_nodes");
    if (read_fraction(problems, fraction, &filter->fraction) &&
        (filter->fraction < 0 || filter->fraction > 1))
        problem_error(problems, fraction,
                      "fraction_of_nodes must be from 0 to 1; for 5%%, write 0.05 or \"5%%\"");
    return filter;
}

static bool regex_gives(struct filter *filter, struct regex *regex, const char *name,
                        enum regex_result wanted)
{
    enum regex_result result = regex ? regex_search(regex, name, strlen(name)) : wanted;
    if (result == REGEX_GAVE_UP)
        filter->failure =
            xformat("%s reached the match limit on the node \"%s\"; simplify the pattern",
                    wanted == REGEX_YES ? "whitelist_regex" : "blacklist_regex", name);
    return result == wanted;
}

static bool has_listed_tag(const struct filter *filter, const struct strings *tags)
{
    for (size_t i = 0; tags && i < tags->count; i++)
        if (map_has(&filter->tag_whitelist, tags->items[i]))
            return true;
    return false;
}

bool filter_passes(struct filter *filter, const char *name, const struct strings *tags)
{
    return !filter->failure && (!filter->whitelist.count || map_has(&filter->whitelist, name)) &&
           !map_has(&filter->blacklist, name) &&
           (!filter->tag_whitelist.count || has_listed_tag(filter, tags)) &&
           (filter->fraction >= 1 ||
            hash_fraction(hash_text(filter->seed, name)) < filter->fraction) &&
           regex_gives(filter, filter->whitelist_regex, name, REGEX_YES) &&
           regex_gives(filter, filter->blacklist_regex, name, REGEX_NO);
}

const char *filter_failure(const struct filter *filter)
{
    return filter ? filter->failure : NULL;
}

void filter_free(struct filter *filter)
{
    if (!filter)
        return;
    map_free(&filter->whitelist, NULL);
    map_free(&filter->blacklist, NULL);
    map_free(&filter->tag_whitelist, NULL);
    regex_free(filter->whitelist_regex);
    regex_free(filter->blacklist_regex);
    free(filter->failure);
    free(filter);
}
