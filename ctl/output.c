#include "ctl/output.h"

#include "common/text.h"

#include <inttypes.h>
#include <stdio.h>
#include <wchar.h>

VPRINTF_LIKE(1) static char *printable(const char *format, va_list arguments)
{
    char *text = xvformat(format, arguments);
    struct buf safe = {0};
    text_add_printable(&safe, text);
    free(text);
    return buf_take(&safe);
}

void print_line(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    char *line = printable(format, arguments);
    va_end(arguments);
    puts(line);
    free(line);
}

void print_json(const struct json *value)
{
    char *text = json_to_text(value);
    puts(text);
    free(text);
}

void print_each(const char *prefix, const struct json *messages)
{
    JSON_EACH (message, messages)
        print_line("%s%s", prefix, message->text ? message->text : "");
}

void table_add(struct table *table, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    strings_take(&table->cells, printable(format, arguments));
    va_end(arguments);
}

void table_add_member(struct table *table, const struct json *object, const char *key)
{
    const struct json *member = json_get(object, key);
    table_add(table, "%s", member && member->text ? member->text : "-");
}

void table_add_headings(struct table *table, const char *headings)
{
    while (*headings) {
        int length = (int)strcspn(headings, " ");
        table_add(table, "%.*s", length, headings);
        headings += headings[length] ? length + 1 : length;
    }
}

void table_add_progress(struct table *table, const struct json *counts)
{
    enum { WIDTH = 20 };
    static const struct {
        const char *key;
        char mark;
    } parts[] = {{"done", '#'}, {"failed", 'x'}, {"running", '>'}};
    int64_t total = json_get_integer(counts, "total", 0);
    char bar[WIDTH + 1] = "....................";
    int64_t sum = 0;
    int filled = 0;
    for (size_t i = 0; total > 0 && i < COUNT_OF(parts); i++) {
        int64_t count = json_get_integer(counts, parts[i].key, 0);
        sum += count;
        /* A part that is not empty gets a mark, and nothing is rounded up to look complete. */
        int64_t end = sum * WIDTH / total;
        for (end += i && count && end <= filled; filled < end && filled < WIDTH; filled++)
            bar[filled] = parts[i].mark;
    }
    if (!json_get_bool(counts, "known", true))
        table_add(table, "[%s]    ?", bar);
    else if (total > 0)
        table_add(table, "[%s] %3" PRId64 "%%", bar,
                  json_get_integer(counts, "done", 0) * 100 / total);
    else
        table_add(table, "[%s]    -", bar);
}

static int display_width(const char *text)
{
    int width = 0;
    uint32_t code;
    for (size_t left = strlen(text), size; (size = utf8_decode(text, left, &code)) > 0;
         text += size, left -= size)
        width += wcwidth((wchar_t)code) < 0 ? 1 : wcwidth((wchar_t)code);
    return width;
}

void table_print(struct table *table)
{
    size_t columns = strlen(table->alignment);
    int *widths = xcalloc(columns, sizeof *widths);
    for (size_t i = 0; i < table->cells.count; i++)
        if (display_width(table->cells.items[i]) > widths[i % columns])
            widths[i % columns] = display_width(table->cells.items[i]);
    struct buf line = {0};
    for (size_t i = 0; i < table->cells.count; i++) {
        size_t column = i % columns;
        int padding = widths[column] - display_width(table->cells.items[i]);
        bool to_the_right = table->alignment[column] == 'r';
        buf_format(&line, "%*s%s%*s  ", to_the_right ? padding : 0, "", table->cells.items[i],
                   to_the_right ? 0 : padding, "");
        if (column + 1 < columns)
            continue;
        while (line.length && line.data[line.length - 1] == ' ')
            buf_truncate(&line, line.length - 1);
        puts(line.data);
        buf_truncate(&line, 0);
    }
    buf_free(&line);
    free(widths);
    strings_free(&table->cells);
}

void print_page_note(const struct json *reply, const char *key, const char *offset)
{
    int64_t first = 0;
    int64_t shown = json_get(reply, key) ? (int64_t)json_get(reply, key)->count : 0;
    int64_t total = json_get_integer(reply, "total", 0);
    text_to_integer(offset ? offset : "0", &first);
    if (first + shown < total)
        print_line("Showing %" PRId64 " of %" PRId64 " %s; for more, give --offset %" PRId64
                   " or a larger --limit.",
                   shown, total, key, first + shown);
}
