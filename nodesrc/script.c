/* The `script` source: a program, given a parent's name, prints one child a line. */
#include "common/base/text.h"
#include "common/os/command.h"
#include "nodesrc/format.h"
#include "nodesrc/source.h"

struct script {
    struct strings argv;
    bool search_path;
    char *format;
    int64_t max_lines;
};

static const char *const keys[] = {"parent_level", "script",      "format",
                                   "timeout_sec",  "refresh_sec", NULL};
static const char *const placeholders[] = {"parent", "name", NULL};

static void *read_script(const struct json *prefs, struct source *source, struct plan *plan,
                         struct problems *problems)
{
    struct script *script = xcalloc(1, sizeof *script);
    const struct json *program = read_required(problems, prefs, "script");
    script->search_path = !json_is(program, JSON_STRING);
    if (script->search_path)
        read_argv(problems, program, &script->argv);
    else
        strings_add(&script->argv, program->text);
    script->format = format_read(problems, json_get(prefs, "format"), "{name}", placeholders);
    script->max_lines = plan->max_nodes;
    return script;
}

static bool split_lines(const struct script *script, const char *parent, struct buf *output,
                        struct buf *names, struct error *error)
{
    if (strlen(buf_text(output)) < output->length)
        return FAIL(error,
                    "\"%s\" printed a NUL byte; it must print UTF-8 or ASCII, one name a line",
                    script->argv.items[0]);
    if (text_starts_with(buf_text(output), "\xef\xbb\xbf"))
        buf_consume(output, 3);
    char *rest = output->data;
    int64_t count = 0;
    for (char *line; (line = strsep(&rest, "\n"));) {
        size_t length = strlen(line);
        if (length && line[length - 1] == '\r')
            line[--length] = '\0';
        text_trim(line, &length);
        if (!length)
            continue;
        if (++count > script->max_lines)
            return FAIL(error, "\"%s\" printed more names than the limit, agent.max_nodes",
                        script->argv.items[0]);
        format_apply(names, script->format, placeholders, (const char *[]){parent, line}, error);
        buf_add_char(names, '\0');
    }
    return true;
}

static bool list(const struct source *source, const char *parent, int cancel_fd, struct buf *names,
                 struct error *error)
{
    const struct script *script = source->prefs;
    struct strings argv = {0};
    strings_add_all(&argv, &script->argv);
    strings_add(&argv, parent);
    struct command command = {argv.items, script->search_path, source->timeout_ms,
                              256 << 20,  cancel_fd,           NULL};
    struct buf output = {0};
    bool ok =
        command_run(&command, &output, error) && split_lines(script, parent, &output, names, error);
    buf_free(&output);
    strings_free(&argv);
    return ok;
}

static void free_script(void *prefs)
{
    struct script *script = prefs;
    strings_free(&script->argv);
    free(script->format);
    free(script);
}

const struct source_kind source_script = {
    .name = "script",
    .keys = keys,
    .has_parent_level = true,
    .read = read_script,
    .list = list,
    .free = free_script,
};
