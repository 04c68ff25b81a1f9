/* Decides what an unknown key is: a note, a harmless slip, or one that is unsafe to ignore. */
#include "common/json/read.h"

#include "common/base/text.h"

#include <ctype.h>
#include <fnmatch.h>

static bool matches_any(const char *key, const char *globs)
{
    struct buf name = {0};
    for (; *key; key++)
        if (!strchr(" -_", *key))
            buf_add_char(&name, (char)tolower((unsigned char)*key));
    char *copy = xstrdup(globs);
    char *rest = copy;
    bool found = false;
    for (const char *glob; !found && (glob = strsep(&rest, " "));)
        found = *glob && fnmatch(glob, buf_text(&name), 0) == 0;
    free(copy);
    buf_free(&name);
    return found;
}

static bool is_marked_as_note(const char *key)
{
    return (*key && strchr("_#/", *key)) || text_starts_with(key, "x-");
}

static bool is_note(const char *key)
{
    return is_marked_as_note(key) ||
           matches_any(
               key,
               "*comment *comments *description *note *notes *remark *remarks *reason doc docs why "
               "name owner ticket todo");
}

/* As in "disabled": false, where nothing is lost. */
static bool asks_for_nothing(const struct json *member)
{
    return member->type == JSON_BOOL &&
           matches_any(member->key, *member->text == 't'
                                        ? "enable enabled active"
                                        : "disable* inactive pause* suspend* dryrun* skip*");
}

static const struct lookalike *find_lookalike(const char *key, const char *nearest,
                                              const struct lookalike *lookalikes)
{
    for (; lookalikes && lookalikes->globs && !is_note(key); lookalikes++)
        if ((nearest && lookalikes->key && strcmp(nearest, lookalikes->key) == 0) ||
            matches_any(key, lookalikes->globs))
            return lookalikes;
    return NULL;
}

void read_unknown_key(struct problems *problems, const struct json *member, const char *const *keys,
                      const struct lookalike *lookalikes)
{
    const char *key = member->key;
    struct suggestion near = suggest(key, keys);
    const struct lookalike *like =
        asks_for_nothing(member) ? NULL : find_lookalike(key, near.best, lookalikes);
    if (near.best && (like || problems->near_miss_is_error)) {
        problem_at_key(problems, member, true, "unknown key \"%s\"%s", key, near.hint);
    } else if (like) {
        char *advice =
            like->advice ? xstrdup(like->advice) : xformat("did you mean \"%s\"?", like->key);
        problem_at_key(
            problems, member, true,
            "unknown key \"%s\" is not safe to ignore (if it is a note, call it \"x-%s\"); %s", key,
            key, advice);
        free(advice);
    } else if (near.best || !is_marked_as_note(key)) {
        problem_at_key(problems, member, false, "unknown key \"%s\" is ignored%s", key, near.hint);
    }
}

static bool is_known(const char *key, const char *const *keys)
{
    while (*keys && strcmp(*keys, key) != 0)
        keys++;
    return *keys != NULL;
}

const struct json *read_guarded_record(struct problems *problems, const struct json *value,
                                       const char *const *keys, const struct lookalike *lookalikes)
{
    const struct json *object = read_object(problems, value);
    JSON_EACH (member, object)
        if (!is_known(member->key, keys))
            read_unknown_key(problems, member, keys, lookalikes);
    return object;
}

const struct json *read_record(struct problems *problems, const struct json *value,
                               const char *const *keys)
{
    return read_guarded_record(problems, value, keys, NULL);
}

const struct json *read_strict_record(struct problems *problems, const struct json *value,
                                      const char *const *keys)
{
    struct buf advice = {0};
    for (size_t i = 0; keys[i]; i++)
        buf_format(&advice, "%s%s", i ? ", " : "the keys here are: ", keys[i]);
    const struct lookalike everything[] = {{NULL, "*", buf_text(&advice)}, {0}};
    const struct json *object = read_guarded_record(problems, value, keys, everything);
    buf_free(&advice);
    return object;
}
