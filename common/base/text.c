#include "common/base/text.h"

#include <ctype.h>
#include <errno.h>
#include <stdio.h>
#include <strings.h>

size_t utf8_decode(const char *bytes, size_t length, uint32_t *code)
{
    static const uint32_t least[] = {0, 0, 0x80, 0x800, 0x10000};
    if (!length)
        return 0;
    unsigned char lead = (unsigned char)bytes[0];
    size_t size = lead < 0x80 ? 1 : lead < 0xc0 ? 0 : lead < 0xe0 ? 2 : lead < 0xf0 ? 3 : 4;
    if (!size || size > length || lead > 0xf4)
        return 0;
    uint32_t value = size == 1 ? lead : lead & (0x7fU >> size);
    for (size_t i = 1; i < size; i++) {
        if (((unsigned char)bytes[i] & 0xc0) != 0x80)
            return 0;
        value = value << 6 | ((unsigned char)bytes[i] & 0x3f);
    }
    if (value < least[size] || value > 0x10ffff || (value >= 0xd800 && value <= 0xdfff))
        return 0;
    if (code)
        *code = value;
    return size;
}

void utf8_encode(struct buf *out, uint32_t code)
{
    static const unsigned char leads[] = {0, 0xc0, 0xe0, 0xf0};
    unsigned more = code < 0x80 ? 0 : code < 0x800 ? 1 : code < 0x10000 ? 2 : 3;
    buf_add_char(out, (char)(leads[more] | code >> (6 * more)));
    while (more--)
        buf_add_char(out, (char)(0x80 | ((code >> (6 * more)) & 0x3f)));
}

size_t utf8_valid_length(const char *bytes, size_t length)
{
    size_t at = 0;
    for (size_t size; (size = utf8_decode(bytes + at, length - at, NULL)) > 0;)
        at += size;
    return at;
}

void text_add_clean(struct buf *out, const char *bytes, size_t length)
{
    size_t start = 0;
    for (size_t at = 0; at < length;) {
        size_t size = bytes[at] ? utf8_decode(bytes + at, length - at, NULL) : 0;
        if (size) {
            at += size;
            continue;
        }
        buf_add(out, bytes + start, at - start);
        utf8_encode(out, 0xfffd);
        start = ++at;
    }
    buf_add(out, bytes + start, length - start);
}

static bool drives_terminal(uint32_t code)
{
    bool reorders_text = (code >= 0x202a && code <= 0x202e) || (code >= 0x2066 && code <= 0x2069);
    return code < 0x20 || (code >= 0x7f && code < 0xa0) || reorders_text;
}

void text_add_printable(struct buf *out, const char *text)
{
    for (size_t left = strlen(text); left;) {
        uint32_t code = 0;
        size_t size = utf8_decode(text, left, &code);
        if (size && !drives_terminal(code)) {
            buf_add(out, text, size);
        } else if (*text == '\n' || *text == '\t') {
            buf_add_text(out, *text == '\n' ? "\\n" : "\\t");
        } else {
            buf_format(out, "\\x%02x", (unsigned char)*text);
            size = 1;
        }
        text += size;
        left -= size;
    }
}

void text_add_quoted(struct buf *out, const char *word)
{
    bool plain = *word != '\0';
    for (const char *at = word; *at; at++)
        plain = plain && (isalnum((unsigned char)*at) || strchr("_-+./:,@%", *at));
    if (plain) {
        buf_add_text(out, word);
        return;
    }
    buf_add_char(out, '\'');
    for (; *word; word++) {
        if (*word == '\'')
            buf_add_text(out, "'\\'");
        buf_add_char(out, *word);
    }
    buf_add_char(out, '\'');
}

size_t text_fitting_length(const char *bytes, size_t length, size_t most_bytes)
{
    if (length <= most_bytes)
        return length;
    while (most_bytes && ((unsigned char)bytes[most_bytes] & 0xc0) == 0x80)
        most_bytes--;
    return most_bytes;
}

bool text_starts_with(const char *text, const char *prefix)
{
    return strncmp(text, prefix, strlen(prefix)) == 0;
}

bool text_ends_with(const char *text, const char *suffix)
{
    size_t length = strlen(text);
    return length >= strlen(suffix) && strcmp(text + length - strlen(suffix), suffix) == 0;
}

const char *text_trim(const char *bytes, size_t *length)
{
    while (*length && isspace((unsigned char)bytes[*length - 1]))
        --*length;
    for (; *length && isspace((unsigned char)*bytes); bytes++)
        --*length;
    return bytes;
}

const char *text_skip_spaces(const char *text)
{
    for (;;) {
        text += strspn(text, " \t\r\n");
        if (!text_starts_with(text, "\u00a0"))
            return text;
        text += strlen("\u00a0");
    }
}

size_t text_count_letters(const char *text)
{
    size_t count = 0;
    while (isalpha((unsigned char)text[count]))
        count++;
    return count;
}

bool text_to_integer(const char *text, int64_t *result)
{
    char *end;
    errno = 0;
    long long value = strtoll(text, &end, 10);
    if (errno || end == text || *end)
        return false;
    *result = value;
    return true;
}

enum { LONGEST_SUGGESTION = 64 };

static bool same_letter(char left, char right)
{
    return tolower((unsigned char)left) == tolower((unsigned char)right);
}

bool text_same_word(const char *left, const char *right)
{
    for (;; left++, right++) {
        left += strspn(left, " -_");
        right += strspn(right, " -_");
        if (!*left || !same_letter(*left, *right))
            return !*left && !*right;
    }
}

bool text_is_among(const char *word, size_t length, const char *list)
{
    for (size_t size; (size = strcspn(list, " ")) > 0; list += size + (list[size] == ' '))
        if (size == length && strncasecmp(list, word, length) == 0)
            return true;
    return false;
}

static unsigned char smaller(int left, int right)
{
    return (unsigned char)(left < right ? left : right);
}

/* Insertions, deletions, replacements and swaps of neighbours; case is free. */
static size_t edit_distance(const char *left, const char *right)
{
    size_t rows = strlen(left);
    size_t columns = strlen(right);
    if (rows > LONGEST_SUGGESTION || columns > LONGEST_SUGGESTION)
        return SIZE_MAX;
    unsigned char cost[LONGEST_SUGGESTION + 1][LONGEST_SUGGESTION + 1] = {{0}};
    for (size_t i = 0; i <= rows; i++) {
        for (size_t j = 0; j <= columns; j++) {
            if (!i || !j) {
                cost[i][j] = (unsigned char)(i + j);
                continue;
            }
            cost[i][j] = smaller(smaller(cost[i - 1][j], cost[i][j - 1]) + 1,
                                 cost[i - 1][j - 1] + !same_letter(left[i - 1], right[j - 1]));
            if (i > 1 && j > 1 && left[i - 1] == right[j - 2] && left[i - 2] == right[j - 1])
                cost[i][j] = smaller(cost[i][j], cost[i - 2][j - 2] + 1);
        }
    }
    return cost[rows][columns];
}

void suggestion_offer(struct suggestion *suggestion, const char *known)
{
    size_t distance = edit_distance(suggestion->word, known);
    size_t allowed = strlen(known) < 6 ? 1 : 2;
    bool cut_short = strlen(suggestion->word) > 5 && text_starts_with(known, suggestion->word);
    bool run_on = strlen(known) > 1 && distance == 2 && text_starts_with(suggestion->word, known);
    if (distance > allowed && !cut_short && !run_on)
        return;
    if (suggestion->best && distance >= suggestion->distance)
        return;
    suggestion->best = known;
    suggestion->distance = distance;
    snprintf(suggestion->hint, sizeof suggestion->hint, "; did you mean \"%.64s\"?", known);
}

struct suggestion suggest(const char *word, const char *const *known)
{
    struct suggestion suggestion = {.word = word};
    for (; known && *known; known++)
        suggestion_offer(&suggestion, *known);
    return suggestion;
}
