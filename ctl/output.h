/* What bistroctl prints. Text from daemons comes from tasks and configs, so it is always escaped.
 */
#pragma once

#include "common/json.h"

/* One line. */
PRINTF_LIKE(1) void print_line(const char *format, ...);
void print_json(const struct json *value);
/* A line for each string of an array, after a prefix. */
void print_each(const char *prefix, const struct json *messages);

/* Cells are added row by row, after the headings. A zeroed one with columns set is empty. */
struct table {
    const char *alignment; /* a letter for each column: l or r */
    struct strings cells;
};

PRINTF_LIKE(2) void table_add(struct table *table, const char *format, ...);
/* Adds a member of an object as it was written, or "-". */
void table_add_member(struct table *table, const struct json *object, const char *key);
/* Adds the words of a list separated by spaces. */
void table_add_headings(struct table *table, const char *headings);
/* Adds "[#####>....]  42%" from an object's counts. */
void table_add_progress(struct table *table, const struct json *counts);
/* Prints it with aligned columns, and frees it. */
void table_print(struct table *table);

/* Says which part of a list a reply holds, unless that is all of it. */
void print_page_note(const struct json *reply, const char *key, const char *offset);
