/* Splits SQL into words, quoted text and symbols, and passes over comments. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

struct syntax {
    bool backslash_escapes; /* in '...' and "..." */
    bool escape_strings;    /* E'...' has them */
    bool dollar_quotes;     /* $tag$...$tag$ */
    bool nested_comments;
    bool hash_comments; /* # starts one, and -- does only before white space */
    bool backticks;     /* `name` */
    bool brackets;      /* [name] */
};

enum token_kind {
    TOKEN_END,
    TOKEN_WORD,   /* a keyword, a bare name or digits */
    TOKEN_QUOTED, /* a string or a name, with its quotes */
    TOKEN_BODY,   /* text in dollar quotes, with them */
    TOKEN_SYMBOL, /* any other byte */
};

struct token {
    enum token_kind kind;
    const char *start;
    size_t length;
};

struct lexer {
    const struct syntax *syntax;
    const char *at, *end;
};

struct lexer lexer_start(const struct syntax *syntax, const char *sql);
struct token lexer_next(struct lexer *lexer);
/* Moves past the next token only if token_is() one of the words. */
bool lexer_accept(struct lexer *lexer, const char *words);
/* Whether any of the remaining tokens is one of the words. */
bool lexer_finds(struct lexer lexer, const char *words);
/* Whether it is one of some keywords or symbols, which spaces separate. Case does not matter. */
bool token_is(struct token token, const char *words);
