/* Names, strings and the values of keys, as SQL that means the same in every sql_mode. */
#include "sql/mysql/parts.h"

#include "common/base/text.h"

#include <inttypes.h>

/* A key_column's type. An ENUM's is KIND_ENUM plus the number of its members. */
enum kind { KIND_NUMBER, KIND_FLOAT, KIND_PLAIN, KIND_BYTES, KIND_TEXT, KIND_TIMESTAMP, KIND_ENUM };

/* When clocks go back, local times repeat for at most this many seconds. */
#define LONGEST_FOLD 7200
/* Marks a TIMESTAMP that is within that time of a change of the clocks. */
#define NEAR_FOLD "~"
#define DAY 86400
#define DIGITS "0123456789"
#define LOWER_CASE "abcdefghijklmnopqrstuvwxyz"

static void add_quoted(struct buf *out, char quote, const char *text)
{
    buf_add_char(out, quote);
    for (const char *at = text; *at; at++) {
        if (*at == quote)
            buf_add_char(out, quote);
        buf_add_char(out, *at);
    }
    buf_add_char(out, quote);
}

void my_add_name(struct buf *out, const char *name)
{
    add_quoted(out, '`', name);
}

void my_add_string(struct session *session, struct buf *out, const char *text)
{
    (void)session;
    /* sql_mode decides what a backslash means, and whether '' is null. */
    bool is_plain = *text;
    for (const char *at = text; *at; at++)
        is_plain = is_plain && *at >= ' ' && *at <= '~' && *at != '\\';
    if (is_plain) {
        add_quoted(out, '\'', text);
        return;
    }
    buf_add_text(out, "_utf8mb4 x'");
    for (const char *at = text; *at; at++)
        buf_format(out, "%02x", (unsigned char)*at);
    buf_add_char(out, '\'');
}

static int count_members(const char *declaration)
{
    int count = 1;
    bool is_quoted = false;
    for (const char *at = declaration; *at; at++) {
        is_quoted ^= *at == '\'';
        count += *at == ',' && !is_quoted;
    }
    return count;
}

bool my_make_key_column(struct key_column *column, const struct row *row)
{
    const char *declared = row_value(row, "Type"), *collation = row_value(row, "Collation");
    struct token type = {TOKEN_WORD, declared, strspn(declared, LOWER_CASE DIGITS)};
    struct buf quoted = {0};
    my_add_name(&quoted, row_value(row, "Field"));
    const char *name = buf_text(&quoted);

    if (token_is(type, "tinyint smallint mediumint int bigint decimal")) {
        column->as_text = xstrdup(name);
    } else if (token_is(type, "bit year")) {
        column->as_text = xformat("CAST(%s AS UNSIGNED)", name);
    } else if (token_is(type, "float double")) {
        /* A FLOAT is shown with six digits, but compared as a DOUBLE. */
        column->type = KIND_FLOAT;
        column->as_text = xformat("%s + 0e0", name);
    } else if (token_is(type, "date time datetime uuid inet4 inet6")) {
        column->type = KIND_PLAIN;
        column->as_text = xformat("CONCAT(%s)", name);
    } else if (token_is(type, "binary varbinary")) {
        column->type = KIND_BYTES;
        column->as_text = xformat("CONCAT('x', HEX(%s))", name);
    } else if (token_is(type, "char varchar")) {
        /* In its own character set, as a conversion may not lead back to the same bytes. */
        column->type = KIND_TEXT;
        column->as_text =
            xformat("CONCAT('%.*s:', HEX(%s))", (int)strcspn(collation, "_"), collation, name);
    } else if (token_is(type, "timestamp")) {
        column->type = KIND_TIMESTAMP;
        column->as_text = xformat(
            "CONCAT(COALESCE(UNIX_TIMESTAMP(%s), 0), IF(TIMESTAMPDIFF(SECOND, "
            "FROM_UNIXTIME(UNIX_TIMESTAMP(%s) - %d), FROM_UNIXTIME(UNIX_TIMESTAMP(%s) + %d)) = %d, "
            "' ', '" NEAR_FOLD "'))",
            name, name, LONGEST_FOLD, name, LONGEST_FOLD, 2 * LONGEST_FOLD);
    } else if (token_is(type, "enum")) {
        column->type = KIND_ENUM + count_members(declared);
        column->as_text = xformat("%s + 0", name);
    }
    if (column->as_text)
        column->name = xstrdup(row_value(row, "Field"));
    buf_free(&quoted);
    return column->as_text != NULL;
}

static bool is_made_of(const char *text, const char *bytes)
{
    return text[strspn(text, bytes)] == '\0';
}

static bool is_number(const char *text)
{
    char *end;
    (void)strtod(text, &end);
    return *text && !*end && is_made_of(text, DIGITS "+-.e");
}

void my_add_key_value(struct session *session, struct buf *out, const struct key_column *column,
                      const char *text)
{
    int charset = (int)strspn(text, LOWER_CASE DIGITS);
    if (column->type == KIND_NUMBER && is_number(text))
        buf_add_text(out, text);
    else if (column->type == KIND_FLOAT && is_number(text))
        buf_format(out, "%s%s", text, strchr(text, 'e') ? "" : "e0");
    else if (column->type == KIND_BYTES && *text == 'x' && is_made_of(text + 1, DIGITS "ABCDEF"))
        buf_format(out, "x'%s'", text + 1);
    else if (column->type == KIND_TEXT && text[charset] == ':' &&
             is_made_of(text + charset + 1, DIGITS "ABCDEF"))
        buf_format(out, "_%.*s x'%s'", charset, text, text + charset + 1);
    else
        my_add_string(session, out, text);
}

/* An index sorts an ENUM by its members' numbers, but serves only tests of equality. */
static void compare_enum(struct buf *out, const char *name, const char *relation, long bound,
                         int most)
{
    struct buf members = {0};
    for (int member = 0; member <= most; member++)
        if (strchr(relation, member < bound ? '<' : member > bound ? '>' : '='))
            buf_format(&members, "%s%d", members.length ? ", " : "", member);
    if (members.length)
        buf_format(out, "%s IN (%s)", name, members.data);
    else
        /* Were this plainly false, the server would take the column for a constant in the rest of
         * the condition, and then sort the rows itself. */
        buf_format(out, "(%s IN (0, 0) AND %s %s %ld)", name, name, relation, bound);
    buf_free(&members);
}

/* The server compares a TIMESTAMP in local time, which is ambiguous when clocks go back. Near such
 * a time, the index narrows the search to some hours, and the seconds since the epoch decide. The
 * session's time zone cannot just be UTC, as the job's statement may depend on it. */
static void compare_timestamp(struct buf *out, const char *name, const char *relation,
                              const char *text)
{
    int64_t whole = strtoll(text, NULL, 10);
    int length = (int)strspn(text, DIGITS ".");
    if (!strstr(text, NEAR_FOLD) && whole > DAY) {
        buf_format(out, "%s %s FROM_UNIXTIME(%.*s)", name, relation, length, text);
        return;
    }
    buf_format(out, "(COALESCE(UNIX_TIMESTAMP(%s), 0) %s %.*s", name, relation, length, text);
    int64_t margin = (int64_t)2 * LONGEST_FOLD + 1;
    if (*relation != '<' && whole > DAY && whole < INT32_MAX)
        buf_format(out, " AND %s > FROM_UNIXTIME(%" PRId64 ")", name, whole - margin);
    if (*relation != '>' && whole < INT32_MAX - DAY)
        buf_format(out, " AND %s < FROM_UNIXTIME(%" PRId64 ")", name, whole + margin);
    buf_add_char(out, ')');
}

void my_add_comparison(struct session *session, struct buf *out, const char *qualifier,
                       const struct key_column *column, const char *relation, const char *text)
{
    struct buf name = {0};
    buf_add_text(&name, qualifier);
    my_add_name(&name, column->name);
    if (column->type >= KIND_ENUM) {
        compare_enum(out, name.data, relation, strtol(text, NULL, 10), column->type - KIND_ENUM);
    } else if (column->type == KIND_TIMESTAMP) {
        compare_timestamp(out, name.data, relation, text);
    } else {
        buf_format(out, "%s %s ", name.data, relation);
        my_add_key_value(session, out, column, text);
    }
    buf_free(&name);
}
