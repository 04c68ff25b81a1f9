/* Text from users and tasks: UTF-8, safe display, and guesses at what a typing slip meant. */
#pragma once

#include "common/base/buf.h"

/* The longest name of a node, level, resource or host. */
#define MAX_NAME_BYTES 1024

/* The length of the well-formed UTF-8 character at bytes, or 0. code may be NULL. */
size_t utf8_decode(const char *bytes, size_t length, uint32_t *code);
void utf8_encode(struct buf *out, uint32_t code);
/* The length of the longest prefix that is well-formed UTF-8. */
size_t utf8_valid_length(const char *bytes, size_t length);

/* Appends bytes with U+FFFD in place of each NUL and each byte that is not UTF-8. */
void text_add_clean(struct buf *out, const char *bytes, size_t length);
/* Appends text with backslash escapes for whatever could drive a terminal. */
void text_add_printable(struct buf *out, const char *text);
/* Appends one word, quoted for a POSIX shell if it needs to be. */
void text_add_quoted(struct buf *out, const char *word);

/* The length of the longest prefix that has at most most_bytes, and splits no character. */
size_t text_fitting_length(const char *bytes, size_t length, size_t most_bytes);

bool text_starts_with(const char *text, const char *prefix);
bool text_ends_with(const char *text, const char *suffix);
/* Drops ASCII white space from both ends of a span, and returns its new start. */
const char *text_trim(const char *bytes, size_t *length);
/* Skips white space, and the no-break spaces that come with text from a web page. */
const char *text_skip_spaces(const char *text);
/* How many ASCII letters text starts with. */
size_t text_count_letters(const char *text);
/* Whether two words are the same but for letter case, spaces, hyphens and underscores. */
bool text_same_word(const char *left, const char *right);
/* Whether a span is one of the words of a list with spaces between them, in any letter case. */
bool text_is_among(const char *word, size_t length, const char *list);
/* Reads the whole of text as a decimal integer. */
bool text_to_integer(const char *text, int64_t *result);

/* Finds the known word nearest to an unknown one: set word, then offer each known word. */
struct suggestion {
    const char *word;
    const char *best; /* NULL unless one was near enough to be a slip */
    size_t distance;
    char hint[128]; /* `; did you mean "best"?`, or empty */
};

void suggestion_offer(struct suggestion *suggestion, const char *known);
/* Offers each word of a NULL-terminated list, which may itself be NULL. */
struct suggestion suggest(const char *word, const char *const *known);
