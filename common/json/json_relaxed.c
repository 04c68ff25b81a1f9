/* Turns a file as people save it into strict JSON, keeping every value on its line and column. */
#include "common/base/text.h"
#include "common/json/json.h"

static bool refuse(const char *file, const char *text, size_t offset, const char *cause,
                   struct error *error)
{
    struct place place = {file, 1, 1};
    place_advance(&place, text, offset);
    return FAIL(error, "%s:%u:%u: %s", file, place.line, place.column, cause);
}

static uint32_t unit_at(const unsigned char *bytes, size_t width, bool big_endian)
{
    uint32_t unit = 0;
    for (size_t i = 0; i < width; i++)
        unit = unit << 8 | bytes[big_endian ? i : width - 1 - i];
    return unit;
}

/* Appends UTF-16 or UTF-32 as UTF-8, up to the first fault. */
static bool decode_wide(struct buf *out, const unsigned char *bytes, size_t length, size_t width,
                        bool big_endian)
{
    for (size_t at = 0; at + width <= length; at += width) {
        uint32_t code = unit_at(bytes + at, width, big_endian);
        if (width == 2 && (code & 0xfc00) == 0xd800 && at + 4 <= length) {
            at += 2;
            uint32_t low = unit_at(bytes + at, width, big_endian);
            if ((low & 0xfc00) != 0xdc00)
                return false;
            code = 0x10000 + ((code & 0x3ff) << 10 | (low & 0x3ff));
        }
        if (code > 0x10ffff || (code >= 0xd800 && code <= 0xdfff))
            return false;
        utf8_encode(out, code);
    }
    return length % width == 0;
}

/* A file starts with a byte-order mark or an ASCII character, and either shows its encoding. */
static bool starts_wide(const unsigned char *bytes, size_t length, size_t width, bool big_endian)
{
    uint32_t first = length >= width ? unit_at(bytes, width, big_endian) : 0;
    return first == 0xfeff || (first && first < 0x80);
}

static bool decode(struct buf *out, const char *input, size_t length, const char *file,
                   struct error *error)
{
    const unsigned char *bytes = (const unsigned char *)input;
    size_t width = 1;
    bool big_endian = false;
    for (unsigned form = 0; form < 4 && width == 1; form++) {
        big_endian = form % 2;
        if (starts_wide(bytes, length, form < 2 ? 4 : 2, big_endian))
            width = form < 2 ? 4 : 2;
    }
    buf_add(out, input, width == 1 ? length : 0);
    bool whole = width == 1 || decode_wide(out, bytes, length, width, big_endian);
    while (text_starts_with(out->data, "\xef\xbb\xbf"))
        buf_consume(out, 3);
    if (!whole)
        return refuse(file, out->data, out->length,
                      "this UTF-16 or UTF-32 text is broken; save the file as UTF-8", error);

    size_t valid = utf8_valid_length(out->data, out->length);
    if (valid < out->length)
        return refuse(file, out->data, valid, "this byte is not UTF-8; save the file as UTF-8",
                      error);
    if (strlen(out->data) < out->length)
        return refuse(file, out->data, strlen(out->data), "a NUL byte; is the file half written?",
                      error);
    return true;
}

static size_t string_length(const char *text)
{
    size_t at = 1;
    while (text[at] && text[at] != '"' && text[at] != '\n')
        at += text[at] == '\\' && text[at + 1] ? 2 : 1;
    return text[at] ? at + 1 : at;
}

/* The length of the comment or no-break space at text: 0 for neither, SIZE_MAX if never closed. */
static size_t ignorable_length(const char *text)
{
    if (*text == '#' || text_starts_with(text, "//"))
        return strcspn(text, "\r\n");
    if (text_starts_with(text, "/*")) {
        const char *end = strstr(text + 2, "*/");
        return end ? (size_t)(end - text) + 2 : SIZE_MAX;
    }
    return text_starts_with(text, "\xc2\xa0") ? 2 : 0;
}

static void add_blanks(struct buf *out, const char *text, size_t length)
{
    for (size_t i = 0; i < length; i++) {
        if (text[i] == '\n' || text[i] == '\r')
            buf_add_char(out, text[i]);
        else if (((unsigned char)text[i] & 0xc0) != 0x80)
            buf_add_char(out, ' ');
    }
}

/* Copies text with blanks in place of comments and trailing commas. */
static bool tighten(struct buf *out, const char *text, const char *file, struct error *error)
{
    char previous = '[';     /* the latest byte that was neither blank nor comment */
    size_t comma = SIZE_MAX; /* where in out it is, if it is a comma after a value */
    for (size_t at = 0, length; text[at]; at += length) {
        length = ignorable_length(text + at);
        if (length == SIZE_MAX)
            return refuse(file, text, at, "this comment is never closed", error);
        if (length) {
            add_blanks(out, text + at, length);
            continue;
        }
        if (text_starts_with(text + at, "\u2018") || text_starts_with(text + at, "\u2019"))
            return refuse(file, text, at, "a curly quote; use straight quotes (\")", error);
        if (!strchr(" \t\r\n", text[at])) {
            if (comma != SIZE_MAX && strchr("]}", text[at]))
                out->data[comma] = ' ';
            comma = text[at] == ',' && !strchr("[{,:", previous) ? out->length : SIZE_MAX;
            previous = text[at];
        }
        length = text[at] == '"' ? string_length(text + at) : 1;
        buf_add(out, text + at, length);
    }
    return true;
}

struct json *json_parse_relaxed(const char *bytes, size_t length, const char *file,
                                struct error *error)
{
    struct buf text = {0};
    struct buf strict = {0};
    struct json *value = NULL;
    if (decode(&text, bytes, length, file, error) && tighten(&strict, text.data, file, error)) {
        size_t content = strict.length;
        text_trim(buf_text(&strict), &content);
        value = content ? json_parse(strict.data, strict.length, file, error)
                        : json_parse("{}", 2, file, error);
    }
    buf_free(&text);
    buf_free(&strict);
    return value;
}
