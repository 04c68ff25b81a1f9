#include "agent/config/placeholders.h"

#include "agent/config/config.h"
#include "common/base/text.h"

#include <time.h>

enum fill { FILL_NOT_ONE, FILL_DONE, FILL_IMPOSSIBLE };

/* A key with dots is tried whole first, and then as a path into nested objects. */
static const struct json *find_config_value(const struct json *object, const char *key)
{
    const struct json *value = json_get(object, key);
    const char *dot = strchr(key, '.');
    if (value || !dot)
        return value;
    char *first = xstrndup(key, (size_t)(dot - key));
    value = find_config_value(json_get(object, first), dot + 1);
    free(first);
    return value;
}

static void add_compact_time(struct buf *out, time_t time)
{
    char text[32] = "";
    struct tm fields;
    if (gmtime_r(&time, &fields))
        strftime(text, sizeof text, "%Y%m%dT%H%M%SZ", &fields);
    buf_add_text(out, text);
}

/* With no run, node names come out empty. */
static enum fill fill(struct buf *out, const struct job *job, const char *name,
                      const struct run *run, struct error *error)
{
    size_t level =
        strcmp(name, "node") == 0 ? job->rules.level : strings_find(&job->config->levels, name);
    if (strcmp(name, "job") == 0) {
        buf_add_text(out, job->spec.name);
    } else if (level < job->config->levels.count) {
        if (level > job->rules.level) {
            error_set(error, "{%s} has no value: that level is below the level of the job's tasks",
                      name);
            return FILL_IMPOSSIBLE;
        }
        buf_add_text(out, run ? run->path.items[level] : "");
    } else if (job->schedule.kind && strcmp(name, "scheduled") == 0) {
        add_compact_time(out, run ? run->period : 0);
    } else if (text_starts_with(name, "config.")) {
        const struct json *value = find_config_value(job->task_config, name + strlen("config."));
        if (!value) {
            error_set(error, "{%s} has no value: the job's \"config\" lacks that key", name);
            return FILL_IMPOSSIBLE;
        }
        if (value->text)
            buf_add_text(out, value->text);
        else
            json_write(out, value, false);
    } else {
        return FILL_NOT_ONE;
    }
    return FILL_DONE;
}

static enum fill expand(struct buf *out, const struct job *job, const char *word,
                        const struct run *run, struct error *error)
{
    enum fill overall = FILL_NOT_ONE;
    while (*word && overall != FILL_IMPOSSIBLE) {
        size_t length = strcspn(word + 1, "{}");
        enum fill result = FILL_NOT_ONE;
        if (*word == '{' && word[length + 1] == '}') {
            char *name = xstrndup(word + 1, length);
            result = fill(out, job, name, run, error);
            free(name);
        }
        if (result == FILL_NOT_ONE)
            buf_add(out, word, length + 1);
        else
            overall = result;
        word += length + (result == FILL_NOT_ONE ? 1 : 2);
    }
    return overall;
}

bool placeholders_check(const struct job *job, const char *word, bool *has_placeholder,
                        struct error *error)
{
    struct buf unused = {0};
    enum fill result = expand(&unused, job, word, NULL, error);
    buf_free(&unused);
    *has_placeholder = result != FILL_NOT_ONE;
    return result != FILL_IMPOSSIBLE;
}

char *placeholders_expand(const struct job *job, const char *word, const struct run *run)
{
    struct buf out = {0};
    struct error unused;
    expand(&out, job, word, run, &unused);
    return buf_take(&out);
}
