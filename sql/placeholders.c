#include "sql/placeholders.h"

#include "common/base/hash.h"
#include "common/base/text.h"

#include <ctype.h>
#include <time.h>

static const char *const known[] = {"table", "chunk", "scheduled", NULL};

/* The text between the braces that open at start, or NULL if that could not be a placeholder. */
static char *name_at(const char *start, const char *end)
{
    const char *at = start + 1;
    while (at < end && (isalnum((unsigned char)*at) || strchr("_-.:", *at) || *at & 0x80))
        at++;
    return at < end && *at == '}' && at > start + 1 ? xstrndup(start + 1, (size_t)(at - start - 1))
                                                    : NULL;
}

static bool is_known(const char *name)
{
    for (const char *const *word = known; *word; word++)
        if (strcmp(name, *word) == 0)
            return true;
    return text_starts_with(name, "config.") || text_starts_with(name, "chunk:");
}

static void add_string(struct filling *filling, struct buf *out, const char *text)
{
    if (filling->session)
        filling->session->engine->add_string(filling->session, out, text);
}

static void add_value(struct filling *filling, struct buf *out, const struct json *value)
{
    if (value->type == JSON_STRING) {
        add_string(filling, out, value->text);
    } else if (value->type == JSON_NUMBER || value->type == JSON_BOOL) {
        /* After a minus sign, a second one would start a comment. */
        buf_format(out, "%s%s", *value->text == '-' ? " " : "", value->text);
    } else if (value->type == JSON_NULL) {
        buf_add_text(out, "NULL");
    } else {
        char *text = json_to_text(value);
        add_string(filling, out, text);
        free(text);
    }
}

static bool add_config(struct filling *filling, struct buf *out, const char *name,
                       struct error *error)
{
    const struct json *value = filling->request->config;
    char *path = xstrdup(name + strlen("config."));
    for (char *rest = path; rest;)
        value = json_get(value, strsep(&rest, "."));
    free(path);
    if (!value)
        return FAIL(error, "the job's config has no value for {%s}", name);
    uint64_t hash = json_hash(value);
    filling->values = hash_bytes(filling->values, &hash, sizeof hash);

    if (value->type != JSON_ARRAY) {
        add_value(filling, out, value);
        return true;
    }
    JSON_EACH (item, value) {
        add_value(filling, out, item);
        buf_add_text(out, item->next ? ", " : "");
    }
    return value->count > 0 || FAIL(error, "{%s} is an empty list, which SQL cannot write", name);
}

static bool add_scheduled(struct filling *filling, struct buf *out, struct error *error)
{
    if (filling->period == 0)
        return FAIL(error, "{scheduled} needs a job with a schedule");
    const struct engine *engine = filling->request->server.engine;
    if (engine->from_epoch) {
        buf_format(out, "%s(%lld)", engine->from_epoch, (long long)filling->period);
        return true;
    }
    const char *suffix = engine->utc_suffix;
    char text[40];
    struct tm parts = {0};
    gmtime_r(&(time_t){(time_t)filling->period}, &parts);
    strftime(text, sizeof text, "%Y-%m-%d %H:%M:%S", &parts);
    buf_format(out, "'%s%s'", text, suffix ? suffix : "");
    return true;
}

static bool add_placeholder(struct filling *filling, struct buf *out, const char *name,
                            struct error *error)
{
    const struct table *table = &filling->request->target.table;
    if (text_starts_with(name, "config."))
        return add_config(filling, out, name, error);
    if (strcmp(name, "scheduled") == 0)
        return add_scheduled(filling, out, error);
    if (!table->name)
        return FAIL(error, "{%s} needs a table; give the job \"tables\"", name);
    if (strcmp(name, "table") == 0) {
        buf_add_text(out, table->quoted);
        return true;
    }
    filling->has_chunk = true;
    if (filling->session) {
        const char *alias = strchr(name, ':');
        char *qualifier = alias ? xformat("%s.", alias + 1) : xstrdup("");
        range_write(filling->session, out, filling->range, qualifier);
        free(qualifier);
    }
    return true;
}

/* A quoted value inside other quotes would end them, and so be read as SQL. */
static bool check_quoted(struct token token, struct error *error)
{
    const char *end = token.start + token.length;
    bool ok = true;
    for (const char *at = token.start; ok && at < end; at++) {
        char *name = *at == '{' ? name_at(at, end) : NULL;
        if (name && is_known(name))
            ok = FAIL(error, "{%s} is inside quotes; remove them, as it is quoted for you", name);
        free(name);
    }
    return ok;
}

static bool fill(struct filling *filling, struct lexer lexer, size_t depth, struct buf *out,
                 struct error *error);

/* Text in dollar quotes is taken for code, as in DO. */
static bool fill_body(struct filling *filling, struct lexer lexer, struct token token, size_t depth,
                      struct buf *out, struct error *error)
{
    if (depth == 16)
        return FAIL(error, "dollar quotes are nested too deeply");
    size_t tag_length = strcspn(token.start + 1, "$") + 2;
    lexer.at = token.start + tag_length;
    lexer.end = token.start + token.length - tag_length;
    buf_add(out, token.start, tag_length);
    size_t start = out->length;
    if (!fill(filling, lexer, depth + 1, out, error))
        return false;
    if (memmem(out->data + start, out->length - start, token.start, tag_length))
        return FAIL(error,
                    "a name or a value contains %.*s, which would end the dollar quotes "
                    "around it; give them another tag",
                    (int)tag_length, token.start);
    buf_add(out, token.start, tag_length);
    return true;
}

static bool fill(struct filling *filling, struct lexer lexer, size_t depth, struct buf *out,
                 struct error *error)
{
    for (bool ok = true; ok;) {
        const char *from = lexer.at;
        struct token token = lexer_next(&lexer);
        buf_add(out, from, (size_t)(token.start - from));
        if (token.kind == TOKEN_END)
            return true;
        char *name = token_is(token, "{") ? name_at(token.start, lexer.end) : NULL;
        if (name && is_known(name)) {
            ok = add_placeholder(filling, out, name, error);
            lexer.at += strlen(name) + 1;
        } else if (name && depth == 0) {
            struct suggestion suggestion = suggest(name, known);
            ok = FAIL(error, "{%s} is not a placeholder%s", name, suggestion.hint);
        } else if (token.kind == TOKEN_BODY) {
            ok = fill_body(filling, lexer, token, depth, out, error);
        } else {
            ok = token.kind != TOKEN_QUOTED || check_quoted(token, error);
            buf_add(out, token.start, token.length);
        }
        free(name);
    }
    return false;
}

bool placeholders_fill(struct filling *filling, const char *sql, struct buf *out,
                       struct error *error)
{
    return fill(filling, lexer_start(&filling->request->server.engine->syntax, sql), 0, out, error);
}
