/* Names, strings and the values of keys.
 *
 * Any column may hold values of any type, so a key's value is kept as a letter for its type, and
 * then its digits, its text, or its bytes in hexadecimal. */
#include "sql/sqlite/parts.h"

#include "common/base/text.h"

#include <inttypes.h>

enum tag { TAG_INTEGER = 'i', TAG_REAL = 'r', TAG_TEXT = 't', TAG_RAW_TEXT = 'u', TAG_BLOB = 'b' };

static void add_formatted(struct buf *out, const char *format, const char *text)
{
    char *sql = must(sqlite3_mprintf(format, text));
    buf_add_text(out, sql);
    sqlite3_free(sql);
}

void lite_add_name(struct buf *out, const char *name)
{
    add_formatted(out, "\"%w\"", name);
}

void lite_add_string(struct session *session, struct buf *out, const char *text)
{
    (void)session;
    add_formatted(out, "%Q", text);
}

static void add_bytes(struct buf *out, enum tag tag, sqlite3_value *value)
{
    const unsigned char *bytes = sqlite3_value_blob(value);
    buf_add_char(out, (char)tag);
    for (int i = 0; i < sqlite3_value_bytes(value); i++)
        buf_format(out, "%02x", bytes[i]);
}

/* bistro_key(column, CAST(column AS BLOB)). The second has text in the file's own encoding. */
static void encode_key(sqlite3_context *context, int count, sqlite3_value **arguments)
{
    (void)count;
    sqlite3_value *value = arguments[0];
    struct buf out = {0};
    int type = sqlite3_value_type(value);
    if (type == SQLITE_INTEGER) {
        buf_format(&out, "%c%" PRId64, TAG_INTEGER, (int64_t)sqlite3_value_int64(value));
    } else if (type == SQLITE_FLOAT) {
        buf_format(&out, "%c%.17g", TAG_REAL, sqlite3_value_double(value));
    } else if (type == SQLITE_TEXT) {
        const char *text = must((void *)sqlite3_value_text(value));
        size_t length = (size_t)sqlite3_value_bytes(value);
        if (strlen(text) == length && utf8_valid_length(text, length) == length)
            buf_format(&out, "%c%s", TAG_TEXT, text);
        else
            add_bytes(&out, TAG_RAW_TEXT, arguments[1]);
    } else {
        add_bytes(&out, TAG_BLOB, value);
    }
    sqlite3_result_text(context, buf_take(&out), -1, free);
}

/* bistro_real(text). SQLite's own reading of a decimal number can be off in the last bit. */
static void read_real(sqlite3_context *context, int count, sqlite3_value **arguments)
{
    (void)count;
    const char *text = (const char *)sqlite3_value_text(arguments[0]);
    sqlite3_result_double(context, text ? strtod(text, NULL) : 0);
}

bool lite_add_functions(sqlite3 *db)
{
    int flags = SQLITE_UTF8 | SQLITE_DETERMINISTIC;
    return !sqlite3_create_function(db, "bistro_key", 2, flags, NULL, encode_key, NULL, NULL) &&
           !sqlite3_create_function(db, "bistro_real", 1, flags, NULL, read_real, NULL, NULL);
}

struct key_column lite_key_column(const char *name)
{
    struct buf as_text = {0};
    add_formatted(&as_text, "bistro_key(\"%w\", ", name);
    add_formatted(&as_text, "CAST(\"%w\" AS BLOB))", name);
    return (struct key_column){.name = xstrdup(name), .as_text = buf_take(&as_text)};
}

void lite_add_key_value(struct session *session, struct buf *out, const struct key_column *column,
                        const char *text)
{
    (void)session;
    (void)column;
    const char *value = *text ? text + 1 : text;
    int64_t integer;
    if (*text == TAG_INTEGER && text_to_integer(value, &integer))
        buf_format(out, "%" PRId64, integer);
    else if (*text == TAG_REAL)
        add_formatted(out, "bistro_real(%Q)", value);
    else if (*text == TAG_BLOB)
        add_formatted(out, "x%Q", value);
    else if (*text == TAG_RAW_TEXT)
        add_formatted(out, "(x%Q || '')", value); /* text, without the affinity of a CAST */
    else
        add_formatted(out, "%Q", value);
}
