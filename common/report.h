/* A report: one whole snapshot of a host. docs/protocol.md specifies its wire form. */
#pragma once

#include "common/json.h"

#define REPORT_TOPIC "bistro.report.1 "
#define REPORT_MAX_BYTES (4 << 20)
#define REPORT_MAX_JOBS 4096
#define REPORT_MAX_LABELS 64
/* Of each list of messages, and of each message. */
#define REPORT_MAX_MESSAGES 8
#define REPORT_MAX_MESSAGE_BYTES 1024

/* The states that add up to a job's total, then parts of them. */
enum count {
    COUNT_WAITING,
    COUNT_RUNNING,
    COUNT_BACKOFF,
    COUNT_FAILED,
    COUNT_DONE,
    COUNT_STATES,
    COUNT_INFEASIBLE = COUNT_STATES, /* unfinished, and demanding more than a limit */
    COUNT_STUCK,                     /* running, though killed */
    COUNT_KINDS,
};

/* "waiting", "running" and so on. */
extern const char *const count_names[COUNT_KINDS];

struct report_job {
    char *name;
    int64_t counts[COUNT_KINDS];
    bool enabled;
    uint64_t config_hash;
    struct strings errors; /* why the job is invalid */
    struct strings holds;  /* why tasks are not starting; each is "KIND: explanation" */
};

/* Owns everything that it points to. */
struct report {
    char *host, *version;
    uint64_t run_id; /* random, and new whenever the agent starts */
    int64_t sequence;
    uint64_t config_hash;
    bool known;   /* the host's nodes have been listed, so the counts mean something */
    bool goodbye; /* the agent has stopped */
    struct json *labels;
    struct strings errors, warnings;
    ARRAY(struct report_job) jobs;
};

/* Appends the topic and the JSON. To fit REPORT_MAX_BYTES it sheds messages, never counts. */
void report_encode(const struct report *report, struct buf *out);
/* Returns NULL for anything that is not a well-formed report of this version. */
struct report *report_decode(const char *bytes, size_t length, struct error *error);
void report_free(struct report *report);

/* Adds "total" and each count to an object. */
void report_write_counts(struct json *object, const int64_t *counts);
/* Adds a hash or a run ID as 16 hexadecimal digits, since JSON numbers are not safe at 64 bits. */
void report_write_id(struct json *object, const char *key, uint64_t id);
