#include "nodesrc/format.h"

#include "common/base/text.h"

static void pad(struct buf *out, char fill, size_t count)
{
    while (count--)
        buf_add_char(out, fill);
}

/* spec is [[FILL]ALIGN][WIDTH][.MOST][s], and ends at a closing brace. */
static bool add_value(struct buf *out, const char *value, const char *spec)
{
    char fill = ' ';
    char align = '<';
    if (*spec != '}' && spec[1] && strchr("<>^", spec[1]))
        fill = *spec++;
    if (strchr("<>^", *spec))
        align = *spec++;
    char *end = (char *)spec;
    size_t width = *spec >= '1' && *spec <= '9' ? strtoul(spec, &end, 10) : 0;
    size_t length = *end == '.' ? strnlen(value, strtoul(end + 1, &end, 10)) : strlen(value);
    if (end[*end == 's'] != '}' || width > MAX_NAME_BYTES)
        return false;
    size_t padding = width > length ? width - length : 0;
    size_t before = align == '>' ? padding : align == '^' ? padding / 2 : 0;
    pad(out, fill, before);
    buf_add(out, value, length);
    pad(out, fill, padding - before);
    return true;
}

static bool add_placeholder(struct buf *out, const char *start, const char *const *names,
                            const char *const *values, struct error *error)
{
    size_t length = strcspn(start, ":}");
    for (size_t i = 0; names[i]; i++) {
        if (strlen(names[i]) == length && strncmp(names[i], start, length) == 0)
            return add_value(out, values[i], start + length + (start[length] == ':')) ||
                   FAIL(error,
                        "bad padding in {%.*s}; values are text, so write {%s:0>3} to pad with "
                        "zeros",
                        (int)strcspn(start, "}"), start, names[i]);
    }
    struct buf known = {0};
    for (size_t i = 0; names[i]; i++)
        buf_format(&known, " {%s}", names[i]);
    error_set(error, "unknown placeholder {%.*s}; this source has%s", (int)length, start,
              buf_text(&known));
    buf_free(&known);
    return false;
}

bool format_apply(struct buf *out, const char *pattern, const char *const *names,
                  const char *const *values, struct error *error)
{
    while (*pattern) {
        size_t literal = strcspn(pattern, "{}");
        buf_add(out, pattern, literal);
        pattern += literal;
        if (!*pattern)
            break;
        if (pattern[1] == *pattern) {
            buf_add_char(out, *pattern);
            pattern += 2;
            continue;
        }
        const char *close = strchr(pattern, '}');
        if (*pattern == '}' || !close)
            return FAIL(error, "a brace is unmatched; write {{ or }} for a literal one");
        if (!add_placeholder(out, pattern + 1, names, values, error))
            return false;
        pattern = close + 1;
    }
    return true;
}

char *format_read(struct problems *problems, const struct json *value, const char *fallback,
                  const char *const *names)
{
    struct buf trial = {0};
    struct error error;
    if (read_string(problems, value, &fallback) &&
        !format_apply(&trial, fallback, names, names, &error))
        problem_error(problems, value, "%s", error.text);
    buf_free(&trial);
    return xstrdup(fallback);
}
