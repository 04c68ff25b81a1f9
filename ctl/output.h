/* What bistroctl prints. Text from daemons comes from tasks and configs, so it is always escaped.
 */
#pragma once

#include "common/json/json.h"

enum style { PLAIN, BOLD, GOOD, BUSY, WARY, BAD };

/* Appends text, in colour if stdout is a terminal and NO_COLOR is not set. */
void add_styled(struct buf *out, enum style style, const char *text, size_t length);
/* The columns of the terminal on a descriptor, or 0 if it is not one. */
int terminal_width(int fd);

/* One line. */
PRINTF_LIKE(1) void print_line(const char *format, ...);
PRINTF_LIKE(2) void print_styled(enum style style, const char *format, ...);
void print_json(const struct json *value);
/* A line for each string of an array, after a prefix. */
void print_each(enum style style, const char *prefix, const struct json *messages);
/* Says which part of a list a reply holds, unless that is all of it. */
void print_page_note(const struct json *reply, const char *key, const char *offset);
/* Says how many hosts are in each state. */
void print_host_states(const struct json *reply);

struct phrase {
    char text[256];
};

/* As in "9,998". */
struct phrase grouped(int64_t number);
/* As in "1 host" and "9,998 hosts". */
struct phrase counted(int64_t number, const char *noun);
/* The "samples" of an object, and how many more of its "hosts" there are. */
struct phrase named_hosts(const struct json *crowd);
/* From an object's "rate", and its "eta_sec"; "-" for none. */
struct phrase rate_of(const struct json *object);
struct phrase eta_of(const struct json *object);
