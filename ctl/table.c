#include "ctl/table.h"

#include "common/base/text.h"
#include "ctl/amounts.h"

#include <stdio.h>
#include <unistd.h>
#include <wchar.h>

enum {
    GAP = 2,
    BAR_WIDTH = 27,
    BAR_FRAME = 7, /* the brackets and the percentage */
    LEAST_WIDTH = 8,
};

void table_add(struct table *table, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    char *text = xvformat(format, arguments);
    va_end(arguments);
    struct buf safe = {0};
    text_add_printable(&safe, text);
    ARRAY_PUSH(table->cells, (struct cell){.text = buf_take(&safe)});
    free(text);
}

void table_style(struct table *table, enum style style)
{
    table->cells.items[table->cells.count - 1].style = style;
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
        table_style(table, BOLD);
        headings += headings[length] ? length + 1 : length;
    }
}

void table_add_progress(struct table *table, const struct json *counts)
{
    table_add(table, "%*s", BAR_WIDTH, "");
    table->cells.items[table->cells.count - 1].counts = counts;
}

/* Every task that is counted is done, but the job is not finished. */
static bool is_in_doubt(const struct json *counts)
{
    int64_t total = json_get_integer(counts, "total", 0);
    return total > 0 && json_get_integer(counts, "done", 0) == total && share_of(counts) < 1;
}

static void add_marks(struct buf *out, const struct json *counts, int width)
{
    static const struct {
        const char *key;
        char mark;
        enum style style;
    } parts[] = {{"done", '#', GOOD}, {"failed", 'x', BAD}, {"running", '>', BUSY}};
    int64_t total = json_get_integer(counts, "total", 0);
    char marks[BAR_WIDTH];
    int64_t sum = 0;
    int64_t filled = 0;
    if (is_in_doubt(counts)) {
        add_styled(out, WARY, memset(marks, '?', sizeof marks), (size_t)width);
        return;
    }
    for (size_t i = 0; total > 0 && i < COUNT_OF(parts); i++) {
        int64_t count = json_get_integer(counts, parts[i].key, 0);
        sum += count;
        /* A part that is not empty gets a mark, and nothing is rounded up to look complete. */
        int64_t end = i ? sum * width / total : (int64_t)(share_of(counts) * width + 1e-9);
        end = i && count && end <= filled ? filled + 1 : end;
        end = end < filled ? filled : end > width ? width : end;
        memset(marks, parts[i].mark, sizeof marks);
        add_styled(out, parts[i].style, marks, (size_t)(end - filled));
        filled = end;
    }
    buf_add(out, memset(marks, '.', sizeof marks), (size_t)(width - filled));
}

void progress_add(struct buf *out, const struct json *counts, int width)
{
    int64_t total = json_get_integer(counts, "total", 0);
    int marks = (width < BAR_WIDTH ? width : BAR_WIDTH) - BAR_FRAME;
    if (marks >= 5) {
        buf_add_char(out, '[');
        add_marks(out, counts, marks);
        buf_add_text(out, "] ");
    } else {
        buf_format(out, "%*s", width > 4 ? width - 4 : 0, "");
    }
    if (!json_get_bool(counts, "known", true) || total <= 0)
        buf_add_text(out, json_get_bool(counts, "known", true) ? "   -" : "   ?");
    else if (is_in_doubt(counts))
        buf_add_text(out, "   ?");
    else
        buf_format(out, "%3d%%", percent_of(share_of(counts)));
}

/* The bytes of the longest prefix that takes at most `most` columns; *width gets those. */
static size_t measure(const char *text, int most, int *width)
{
    size_t length = 0;
    uint32_t code;
    *width = 0;
    for (size_t left = strlen(text), size; (size = utf8_decode(text + length, left, &code)) > 0;
         length += size, left -= size) {
        int columns = wcwidth((wchar_t)code) < 0 ? 1 : wcwidth((wchar_t)code);
        if (*width + columns > most)
            break;
        *width += columns;
    }
    return length;
}

static void fit(const struct table *table, size_t columns, int *widths, int room)
{
    for (size_t i = 0; i < columns; i++)
        room -= widths[i] + (i ? GAP : 0);
    for (size_t i = 0; i < table->cells.count; i++)
        for (; room < 0 && table->cells.items[i].counts && widths[i % columns] > LEAST_WIDTH;
             room++)
            widths[i % columns]--;
    for (; room < 0; room++) {
        size_t widest = columns;
        for (size_t i = 0; i < columns; i++)
            if (table->alignment[i] == 'l' &&
                widths[i] > (widest < columns ? widths[widest] : LEAST_WIDTH))
                widest = i;
        if (widest == columns)
            return;
        widths[widest]--;
    }
}

static void add_cell(struct buf *line, const struct cell *cell, int room, bool to_the_right)
{
    int width;
    size_t length = measure(cell->text, room, &width);
    bool cut = cell->text[length];
    if (cell->counts) {
        progress_add(line, cell->counts, room);
        return;
    }
    if (cut)
        length = measure(cell->text, room - 1, &width);
    int padding = room - width - cut;
    buf_format(line, "%*s", to_the_right ? padding : 0, "");
    add_styled(line, cell->style, cell->text, length);
    buf_format(line, "%s%*s", cut ? "~" : "", to_the_right ? 0 : padding, "");
}

void table_print(struct table *table)
{
    size_t columns = strlen(table->alignment);
    int *widths = xcalloc(columns, sizeof *widths);
    for (size_t i = 0; i < table->cells.count; i++) {
        int width;
        measure(table->cells.items[i].text, INT32_MAX, &width);
        widths[i % columns] = width > widths[i % columns] ? width : widths[i % columns];
    }
    if (terminal_width(STDOUT_FILENO))
        fit(table, columns, widths, terminal_width(STDOUT_FILENO));
    struct buf line = {0};
    for (size_t i = 0; i < table->cells.count; i++) {
        size_t column = i % columns;
        add_cell(&line, &table->cells.items[i], widths[column], table->alignment[column] == 'r');
        buf_format(&line, "%*s", GAP, "");
        free(table->cells.items[i].text);
        if (column + 1 < columns)
            continue;
        while (line.length && line.data[line.length - 1] == ' ')
            buf_truncate(&line, line.length - 1);
        puts(line.data);
        buf_truncate(&line, 0);
    }
    buf_free(&line);
    free(widths);
    ARRAY_FREE(table->cells);
}
