/* Aligned tables. On a terminal they are made to fit: bars shrink first, and then the widest text.
 */
#pragma once

#include "ctl/output.h"

struct cell {
    char *text;
    enum style style;
    const struct json *counts; /* if it is a bar; borrowed */
};

/* Cells are added row by row. Set only the alignment to begin with. */
struct table {
    const char *alignment; /* a letter for each column: l or r */
    ARRAY(struct cell) cells;
};

PRINTF_LIKE(2) void table_add(struct table *table, const char *format, ...);
/* Sets the style of the latest cell. */
void table_style(struct table *table, enum style style);
/* Adds a member of an object as it was written, or "-". */
void table_add_member(struct table *table, const struct json *object, const char *key);
/* Adds the words of a list separated by spaces. */
void table_add_headings(struct table *table, const char *headings);
/* Adds "[#####>....]  42%" from an object's counts. */
void table_add_progress(struct table *table, const struct json *counts);
/* Prints it, and frees it. */
void table_print(struct table *table);

/* Appends such a bar, of that many columns in all. */
void progress_add(struct buf *out, const struct json *counts, int width);
