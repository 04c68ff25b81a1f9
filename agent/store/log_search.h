/* Reads a page of task logs in the background. It sees everything appended before it. */
#pragma once

#include "agent/store/logs.h"

struct log_line {
    int64_t id, time_ms, run;
    enum stream stream;
    char *job, *node;
    char *text; /* valid UTF-8, with its newline if it had one */
};

struct log_search {
    struct operation operation;

    /* In. The search owns these. */
    struct strings jobs, nodes; /* empty for all */
    enum stream stream;         /* 0 for all */
    struct regex *regex;        /* may be NULL */
    int64_t since_ms, until_ms; /* inclusive */
    int64_t start_id;           /* inclusive; -1 for the end that it starts from */
    bool descending;
    size_t most_lines;
    void (*done)(struct log_search *search, const char *failure);
    void *context;

    /* Out. A page may be short, or even empty, and still have more after it. */
    ARRAY(struct log_line) lines;
    bool more;
    int64_t next_id; /* where to go on; without more, where lines yet to be written will start */
    size_t text_bytes;
};

/* With no conditions, ascending, and 1,000 lines a page. */
struct log_search *log_search_new(void);
/* Frees it after done has returned, which may be before this does. */
void log_search_start(struct log_search *search, struct logs *logs);
/* For one that was never started. */
void log_search_free(struct log_search *search);
