#include "sql/script.h"

#include "common/base/hash.h"
#include "sql/placeholders.h"

#include <strings.h>

static struct lexer lex(const struct script *script, size_t index)
{
    const struct request *request = script->request;
    return lexer_start(&request->server.engine->syntax, request->sql.items[index]);
}

static bool is_setting(const struct script *script, size_t index)
{
    struct lexer lexer = lex(script, index);
    /* MariaDB's SET STATEMENT holds a whole statement. */
    return index + 1 < script->request->sql.count && lexer_accept(&lexer, "SET") &&
           !lexer_accept(&lexer, "STATEMENT");
}

static bool controls_transaction(struct lexer lexer)
{
    if (lexer_accept(&lexer, "START PREPARE"))
        return lexer_accept(&lexer, "TRANSACTION");
    if (lexer_accept(&lexer, "BEGIN"))
        return !lexer_accept(&lexer, "NOT");
    return lexer_accept(&lexer, "COMMIT END ROLLBACK ABORT XA");
}

/* What a part of a statement does to the rows that {chunk} stands for. */
struct reach {
    bool has_chunk;
    bool is_wider; /* in `{chunk} AND a OR b`, every chunk takes all the rows for which b holds */
    bool is_narrower; /* a LIMIT leaves rows of the chunk behind, and no later chunk has them */
};

static bool narrows(struct token previous, struct token token, struct lexer ahead)
{
    return !token_is(previous, ". AS") &&
           (token_is(token, "LIMIT") ||
            (token_is(token, "FETCH") && lexer_accept(&ahead, "FIRST NEXT")) ||
            (token_is(token, "SKIP") && lexer_accept(&ahead, "LOCKED")));
}

/* Reads to the end of the parentheses or the CASE that the lexer is in. */
static struct reach read_reach(struct lexer *lexer, size_t depth)
{
    struct reach reach = {0};
    /* Of the sides of the ORs in one condition: this one, any, and any that has ended without. */
    bool side_has_chunk = false, some_has_chunk = false, some_lacks_chunk = false;
    for (struct token previous = {0}, token;; previous = token) {
        token = lexer_next(lexer);
        bool is_last = token.kind == TOKEN_END || (depth > 0 && token_is(token, ") END"));
        bool ends_condition =
            is_last ||
            token_is(token, "WHERE ON HAVING RETURNING SELECT SET WHEN THEN ORDER GROUP ,");
        if (token_is(token, "( CASE") && depth < 100) {
            struct reach inner = read_reach(lexer, depth + 1);
            side_has_chunk |= inner.has_chunk;
            reach.is_wider |= inner.is_wider;
            reach.is_narrower |= inner.is_narrower;
        }
        side_has_chunk |= token_is(token, "{") && lexer_accept(lexer, "chunk");
        reach.has_chunk |= side_has_chunk;
        reach.is_narrower |= reach.has_chunk && narrows(previous, token, *lexer);
        if (ends_condition || token_is(token, "OR XOR")) {
            some_has_chunk |= side_has_chunk;
            some_lacks_chunk |= !side_has_chunk;
            reach.is_wider |= some_has_chunk && some_lacks_chunk;
            side_has_chunk = false;
        }
        if (ends_condition)
            some_has_chunk = some_lacks_chunk = false;
        if (is_last)
            return reach;
    }
}

static bool check_statement(struct lexer lexer, struct error *error)
{
    struct lexer first = lexer;
    if (lexer_next(&first).kind == TOKEN_END)
        return FAIL(error, "it is empty");
    if (controls_transaction(lexer))
        return FAIL(error, "a job may not begin or end transactions; statements with {chunk} that "
                           "follow each other share one already");
    struct reach reach = read_reach(&lexer, 0);
    if (reach.is_narrower)
        return FAIL(error, "a LIMIT or SKIP LOCKED after {chunk} would leave rows undone; remove "
                           "it, as chunks are kept short for you");
    if (reach.is_wider)
        return FAIL(error, "an OR beside {chunk} reaches rows outside the chunk; "
                           "write {chunk} AND (a OR b)");
    return true;
}

static void add_to_steps(struct script *script, size_t index, bool chunked)
{
    size_t count = script->steps.count;
    if (chunked && count > 0 && script->steps.items[count - 1].chunked) {
        script->steps.items[count - 1].last = index;
    } else {
        ARRAY_PUSH(script->steps, (struct step){index, index, chunked});
        script->chunked_steps += chunked;
    }
}

bool script_read(struct script *script, const struct request *request, struct error *error)
{
    script->request = request;
    if (!request->job || !request->node || request->sql.count == 0)
        return FAIL(error, "the request needs \"job\", \"node\" and \"sql\"");
    for (size_t i = 0; i < request->sql.count; i++) {
        const char *sql = request->sql.items[i];
        struct filling filling = {.request = request, .period = request->period};
        struct buf unused = {0};
        bool ok = check_statement(lex(script, i), error) &&
                  placeholders_fill(&filling, sql, &unused, error);
        buf_free(&unused);
        if (ok && is_setting(script, i) && filling.has_chunk)
            ok = FAIL(error, "a SET may not use {chunk}");
        if (!ok)
            return FAIL(error, "statement %zu: %s", i + 1, error->text);
        if (!is_setting(script, i))
            add_to_steps(script, i, filling.has_chunk);
        script->fingerprint = hash_text(script->fingerprint ^ filling.values, sql);
    }
    return true;
}

void script_free(struct script *script)
{
    ARRAY_FREE(script->steps);
}

bool script_step_runs(const struct script *script, const struct step *step, size_t index)
{
    return index <= step->last && (index >= step->first || is_setting(script, index));
}

static const char *key_column_named(const struct key *key, struct token token)
{
    bool quoted = token.kind == TOKEN_QUOTED && token.length >= 2;
    const char *start = token.start + quoted;
    size_t length = token.length - (quoted ? 2 : 0);
    for (size_t i = 0; i < key->columns.count; i++) {
        const char *name = key->columns.items[i].name;
        if (strlen(name) == length && (quoted ? strncmp : strncasecmp)(name, start, length) == 0)
            return name;
    }
    return NULL;
}

/* The key's column that `UPDATE {table} ... SET` assigns to, or NULL. */
static const char *assigned_key_column(struct lexer lexer, const struct key *key)
{
    if (!lexer_accept(&lexer, "UPDATE"))
        return NULL;
    while (lexer_accept(&lexer, "ONLY IGNORE LOW_PRIORITY"))
        continue;
    if (!lexer_accept(&lexer, "{") || !lexer_accept(&lexer, "table"))
        return NULL;
    int depth = 0;
    bool in_target = false;
    for (struct token token; (token = lexer_next(&lexer)).kind != TOKEN_END;) {
        depth += token_is(token, "(") - token_is(token, ")");
        struct lexer ahead = lexer;
        if (depth == 0 && token_is(token, "WHERE RETURNING"))
            break;
        if (depth == 0 && token_is(token, "SET , ="))
            in_target = !token_is(token, "=");
        else if (in_target && lexer_accept(&ahead, depth ? ", )" : "=") &&
                 key_column_named(key, token))
            return key_column_named(key, token);
    }
    return NULL;
}

bool script_spares_key(const struct script *script, const struct step *step, const struct key *key,
                       struct error *error)
{
    for (size_t i = step->first; i <= step->last; i++) {
        const char *column = assigned_key_column(lex(script, i), key);
        if (column)
            return FAIL(error,
                        "statement %zu changes \"%s\", which is in the key that {chunk} "
                        "follows, so a later chunk could meet the same row again; "
                        "fill a new column instead",
                        i + 1, column);
    }
    return true;
}
