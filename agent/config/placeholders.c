#include "agent/config/placeholders.h"

#include "agent/config/config.h"
#include "common/base/text.h"

#include <ctype.h>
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

/* Shells, awk and JSON have braces too, so only what is near a placeholder counts as a slip. */
static bool seems_meant(const struct job *job, const char *name, struct suggestion *near)
{
    static const char *const fixed[] = {"node", "job", "scheduled", NULL};
    *near = suggest(name, fixed);
    for (size_t level = 0; level <= job->rules.level && level < job->config->levels.count; level++)
        suggestion_offer(near, job->config->levels.items[level]);
    const char *dot = strchr(name, '.');
    char *first = xstrndup(name, dot ? (size_t)(dot - name) : strlen(name));
    bool is_config = suggest(first, (const char *const[]){"config", "cfg", "conf", NULL}).best;
    free(first);
    return near->best || is_config || json_get(job->task_config, name) ||
           text_is_among(name, strlen(name),
                         "db dbname database shard table host hostname name parent date time "
                         "node_name job_name");
}

static void check_name(struct job *job, const struct json *word, const char *name, bool is_doubled)
{
    struct buf unused = {0};
    struct error error;
    struct suggestion near;
    size_t length = strlen(name);
    const char *start = text_trim(name, &length);
    char *trimmed = xstrndup(start, length);
    if (fill(&unused, job, name, NULL, &error) != FILL_NOT_ONE) {
        if (is_doubled)
            problem_warning(&job->problems, word, "{{%s}} keeps its outer braces; write {%s}", name,
                            name);
    } else if (strcmp(name, "scheduled") == 0) {
        problem_warning(&job->problems, word,
                        "{scheduled} is passed as it stands, since the job has no \"schedule\"");
    } else if (length > 1 && seems_meant(job, trimmed, &near)) {
        if (near.best)
            problem_warning(
                &job->problems, word,
                "{%s} is no placeholder, so it is passed as it stands; did you mean {%s}?", name,
                near.best);
        else
            problem_warning(
                &job->problems, word,
                "{%s} is no placeholder, so it is passed as it stands; there are {node}, {job}, "
                "{scheduled}, {config.KEY} and one for each level",
                name);
    }
    free(trimmed);
    buf_free(&unused);
}

void placeholders_warn_of_slips(struct job *job, const struct json *word)
{
    for (const char *at = word->text; (at = strchr(at, '{')); at++) {
        size_t length = strcspn(at + 1, "{}");
        const char *before = at > word->text ? at - 1 : " ";
        /* ${NODE} is a variable of the shell's, and $row{name} one of Perl's. */
        bool is_variable =
            strchr("$@%", *before) ||
            (isalnum((unsigned char)*before) && memchr(word->text, '$', (size_t)(at - word->text)));
        if (at[length + 1] != '}' || is_variable)
            continue;
        char *name = xstrndup(at + 1, length);
        check_name(job, word, name, *before == '{' && at[length + 2] == '}');
        free(name);
    }
}

void placeholders_warn_unfilled(struct job *job, const struct json *word, const char *key)
{
    struct error unused;
    bool has_placeholder = false;
    if (json_is(word, JSON_STRING) && !strstr(word->text, "${"))
        placeholders_check(job, word->text, &has_placeholder, &unused);
    if (has_placeholder)
        problem_warning(
            &job->problems, word,
            "placeholders are filled in only in \"exec\" and \"cancel\", so this one in "
            "\"%s\" stays as it is",
            key);
}
