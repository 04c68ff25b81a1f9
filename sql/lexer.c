#include "sql/lexer.h"

#include <ctype.h>
#include <string.h>
#include <strings.h>

static bool is_word_byte(char byte)
{
    return isalnum((unsigned char)byte) || byte == '_' || (unsigned char)byte >= 0x80;
}

static bool looks_at(const struct lexer *lexer, const char *text)
{
    size_t length = strlen(text);
    return (size_t)(lexer->end - lexer->at) >= length && memcmp(lexer->at, text, length) == 0;
}

static bool at_line_comment(const struct lexer *lexer)
{
    if (!lexer->syntax->hash_comments)
        return looks_at(lexer, "--");
    return looks_at(lexer, "#") || (looks_at(lexer, "--") && (unsigned char)lexer->at[2] <= ' ');
}

static void skip_block_comment(struct lexer *lexer)
{
    size_t depth = 0;
    do {
        if (looks_at(lexer, "/*") && (depth == 0 || lexer->syntax->nested_comments)) {
            depth++;
            lexer->at += 2;
        } else if (looks_at(lexer, "*/")) {
            depth--;
            lexer->at += 2;
        } else {
            lexer->at++;
        }
    } while (depth > 0 && lexer->at < lexer->end);
}

static void skip_blanks(struct lexer *lexer)
{
    while (lexer->at < lexer->end) {
        if (isspace((unsigned char)*lexer->at))
            lexer->at++;
        else if (looks_at(lexer, "/*"))
            skip_block_comment(lexer);
        else if (at_line_comment(lexer))
            while (lexer->at < lexer->end && *lexer->at != '\n')
                lexer->at++;
        else
            break;
    }
}

static void skip_quoted(struct lexer *lexer, char closer, bool backslashes)
{
    for (lexer->at++; lexer->at < lexer->end;) {
        char byte = *lexer->at++;
        bool more = lexer->at < lexer->end;
        bool doubled = more && byte == closer && closer != ']' && *lexer->at == closer;
        if (doubled || (more && backslashes && byte == '\\'))
            lexer->at++;
        else if (byte == closer)
            return;
    }
}

static bool skip_body(struct lexer *lexer)
{
    const char *after = lexer->at + 1;
    while (after < lexer->end && is_word_byte(*after))
        after++;
    if (after == lexer->end || *after++ != '$' || isdigit((unsigned char)lexer->at[1]))
        return false;
    size_t tag_length = (size_t)(after - lexer->at);
    const char *closer = memmem(after, (size_t)(lexer->end - after), lexer->at, tag_length);
    if (closer)
        lexer->at = closer + tag_length;
    return closer != NULL;
}

static enum token_kind skip_token(struct lexer *lexer)
{
    const struct syntax *syntax = lexer->syntax;
    char first = *lexer->at;
    if (syntax->escape_strings && (looks_at(lexer, "E'") || looks_at(lexer, "e'"))) {
        lexer->at++;
        skip_quoted(lexer, '\'', true);
    } else if (first == '\'' || first == '"') {
        skip_quoted(lexer, first, syntax->backslash_escapes);
    } else if (first == '`' && syntax->backticks) {
        skip_quoted(lexer, '`', false);
    } else if (first == '[' && syntax->brackets) {
        skip_quoted(lexer, ']', false);
    } else if (first == '$' && syntax->dollar_quotes && skip_body(lexer)) {
        return TOKEN_BODY;
    } else if (is_word_byte(first)) {
        while (lexer->at < lexer->end && (is_word_byte(*lexer->at) || *lexer->at == '$'))
            lexer->at++;
        return TOKEN_WORD;
    } else {
        lexer->at++;
        return TOKEN_SYMBOL;
    }
    return TOKEN_QUOTED;
}

struct lexer lexer_start(const struct syntax *syntax, const char *sql)
{
    return (struct lexer){syntax, sql, sql + strlen(sql)};
}

struct token lexer_next(struct lexer *lexer)
{
    skip_blanks(lexer);
    struct token token = {TOKEN_END, lexer->at, 0};
    if (lexer->at < lexer->end) {
        token.kind = skip_token(lexer);
        token.length = (size_t)(lexer->at - token.start);
    }
    return token;
}

bool token_is(struct token token, const char *words)
{
    while (*words) {
        size_t length = strcspn(words, " ");
        if (length == token.length && strncasecmp(words, token.start, length) == 0)
            return true;
        words += length + (words[length] == ' ');
    }
    return false;
}

bool lexer_accept(struct lexer *lexer, const char *words)
{
    struct lexer ahead = *lexer;
    if (!token_is(lexer_next(&ahead), words))
        return false;
    *lexer = ahead;
    return true;
}

bool lexer_finds(struct lexer lexer, const char *words)
{
    for (struct token token; (token = lexer_next(&lexer)).kind != TOKEN_END;)
        if (token_is(token, words))
            return true;
    return false;
}
