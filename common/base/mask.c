#include "common/base/mask.h"

static bool is_digit(char byte)
{
    return byte >= '0' && byte <= '9';
}

static bool is_in_word(char byte)
{
    return is_digit(byte) || ((byte | 0x20) >= 'a' && (byte | 0x20) <= 'z') || byte & 0x80;
}

/* The length of the longest of the names that text starts with, or 0. */
static size_t name_length(const char *text, const char *const *names, size_t name_count)
{
    size_t longest = 0;
    for (size_t i = 0; i < name_count; i++) {
        size_t length = *names[i] == *text ? strlen(names[i]) : 0;
        if (length > longest && strncmp(text, names[i], length) == 0 && !is_in_word(text[length]))
            longest = length;
    }
    return longest;
}

/* The length of the address, hash or ID that text starts with, or 0. */
static size_t hexadecimal_length(const char *text)
{
    size_t prefix = text[0] == '0' && text[1] == 'x' ? 2 : 0;
    size_t length = prefix;
    bool has_digit = prefix;
    for (; is_digit(text[length]) || ((text[length] | 0x20) >= 'a' && (text[length] | 0x20) <= 'f');
         length++)
        has_digit = has_digit || is_digit(text[length]);
    return has_digit && length >= 4 && !is_in_word(text[length]) ? length : 0;
}

static size_t decimal_length(const char *text)
{
    size_t length = 0;
    while (is_digit(text[length]) ||
           (length && (text[length] == '.' || text[length] == ',') && is_digit(text[length + 1])))
        length++;
    return length;
}

void mask_message(struct buf *out, const char *text, const char *const *names, size_t name_count)
{
    const char *copied = text;
    for (const char *at = text; *at;) {
        bool starts_word = at == text || !is_in_word(at[-1]);
        size_t name = starts_word ? name_length(at, names, name_count) : 0;
        size_t length = name || !starts_word ? name : hexadecimal_length(at);
        if (!name && decimal_length(at) > length)
            length = decimal_length(at);
        if (length) {
            buf_add(out, copied, (size_t)(at - copied));
            /* A shard named 7 must not make "7 rows" differ from "8 rows". */
            buf_add_text(out, name && name != decimal_length(at) ? "<node>" : "N");
            copied = at + length;
        }
        at += length ? length : 1;
    }
    buf_add_text(out, copied);
}
