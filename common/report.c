#include "common/report.h"

#include "common/map.h"
#include "common/text.h"

#include <inttypes.h>
#include <stdio.h>

/* Small enough that no fleet's sum overflows. */
#define MAX_COUNT ((int64_t)1 << 32)

const char *const count_names[COUNT_KINDS] = {"waiting", "running",    "backoff", "failed",
                                              "done",    "infeasible", "stuck"};

void report_write_counts(struct json *object, const int64_t *counts)
{
    int64_t total = 0;
    for (int i = 0; i < COUNT_STATES; i++)
        total += counts[i];
    json_add_integer(object, "total", total);
    for (int i = 0; i < COUNT_KINDS; i++)
        json_add_integer(object, count_names[i], counts[i]);
}

void report_write_id(struct json *object, const char *key, uint64_t id)
{
    char text[17];
    snprintf(text, sizeof text, "%016" PRIx64, id);
    json_add_string(object, key, text);
}

static char *shortened(const char *message, size_t most_bytes)
{
    size_t length = strnlen(message, most_bytes);
    while (length && ((unsigned char)message[length] & 0xc0) == 0x80)
        length--;
    return xstrndup(message, length);
}

/* A brief list keeps the start of its first message, so that an invalid job still shows as one. */
static void write_messages(struct json *object, const char *key, const struct strings *messages,
                           bool brief)
{
    struct json *array = messages->count ? json_add_array(object, key) : NULL;
    for (size_t i = 0; i < messages->count && i < (brief ? 1 : REPORT_MAX_MESSAGES); i++) {
        char *message = shortened(messages->items[i], brief ? 24 : REPORT_MAX_MESSAGE_BYTES);
        json_add_string(array, NULL, message);
        free(message);
    }
}

static void write_report(const struct report *report, bool brief, struct buf *out)
{
    struct json *root = json_new_object();
    json_add_string(root, "host", report->host);
    json_add_string(root, "version", report->version);
    report_write_id(root, "run_id", report->run_id);
    json_add_integer(root, "sequence", report->sequence);
    report_write_id(root, "config_hash", report->config_hash);
    json_add_bool(root, "known", report->known);
    json_add_bool(root, "goodbye", report->goodbye);
    if (report->labels)
        json_add_copy(root, "labels", report->labels);
    write_messages(root, "errors", &report->errors, false);
    write_messages(root, "warnings", &report->warnings, false);
    struct json *jobs = json_add_array(root, "jobs");
    for (size_t i = 0; i < report->jobs.count; i++) {
        const struct report_job *job = &report->jobs.items[i];
        struct json *entry = json_add_object(jobs, NULL);
        json_add_string(entry, "name", job->name);
        report_write_counts(entry, job->counts);
        json_add_bool(entry, "enabled", job->enabled);
        report_write_id(entry, "config_hash", job->config_hash);
        write_messages(entry, "errors", &job->errors, brief);
        write_messages(entry, "holds", &job->holds, brief);
    }
    buf_add_text(out, REPORT_TOPIC);
    json_write(out, root, false);
    json_free(root);
}

void report_encode(const struct report *report, struct buf *out)
{
    enum { ROOM_FOR_SEAL = 256 };
    size_t start = out->length;
    write_report(report, false, out);
    if (out->length - start > REPORT_MAX_BYTES - ROOM_FOR_SEAL) {
        buf_truncate(out, start);
        write_report(report, true, out);
    }
}

static bool read_name(const struct json *object, const char *key, char **name, struct error *error)
{
    const char *text = json_get_string(object, key, "");
    if (!*text || strlen(text) > MAX_NAME_BYTES)
        return FAIL(error, "\"%s\" must be a string of 1 to 1,024 bytes", key);
    *name = xstrdup(text);
    return true;
}

static uint64_t read_id(const struct json *object, const char *key)
{
    return strtoull(json_get_string(object, key, ""), NULL, 16);
}

static void read_messages(const struct json *object, const char *key, struct strings *messages)
{
    JSON_EACH (item, json_get(object, key))
        if (item->type == JSON_STRING && messages->count < REPORT_MAX_MESSAGES)
            strings_take(messages, shortened(item->text, REPORT_MAX_MESSAGE_BYTES));
}

static bool read_job(const struct json *entry, struct report_job *job, struct error *error)
{
    for (int i = 0; i < COUNT_KINDS; i++) {
        job->counts[i] = json_get_integer(entry, count_names[i], i < COUNT_STATES ? -1 : 0);
        if (job->counts[i] < 0 || job->counts[i] > MAX_COUNT)
            return FAIL(error, "a job's \"%s\" is missing or out of range", count_names[i]);
    }
    job->enabled = json_get_bool(entry, "enabled", true);
    job->config_hash = read_id(entry, "config_hash");
    read_messages(entry, "errors", &job->errors);
    read_messages(entry, "holds", &job->holds);
    return read_name(entry, "name", &job->name, error);
}

static bool read_jobs(const struct json *jobs, struct report *report, struct error *error)
{
    if (!json_is(jobs, JSON_ARRAY) || jobs->count > REPORT_MAX_JOBS)
        return FAIL(error, "\"jobs\" must be an array of at most %d", REPORT_MAX_JOBS);
    struct map names = {0};
    bool ok = true;
    for (const struct json *entry = jobs->first; ok && entry; entry = entry->next) {
        ARRAY_PUSH(report->jobs, (struct report_job){0});
        struct report_job *job = &report->jobs.items[report->jobs.count - 1];
        ok = read_job(entry, job, error);
        if (ok && map_add(&names, job->name) != report->jobs.count - 1)
            ok = FAIL(error, "the job \"%s\" is listed twice", job->name);
    }
    map_free(&names, NULL);
    return ok;
}

static void read_labels(const struct json *labels, struct report *report)
{
    report->labels = json_new_object();
    JSON_EACH (label, labels)
        if (label->key && label->type == JSON_STRING && report->labels->count < REPORT_MAX_LABELS &&
            strlen(label->key) <= MAX_NAME_BYTES && strlen(label->text) <= MAX_NAME_BYTES)
            json_add_string(report->labels, label->key, label->text);
}

static bool read_report(const struct json *root, struct report *report, struct error *error)
{
    report->version = shortened(json_get_string(root, "version", ""), 64);
    report->run_id = read_id(root, "run_id");
    report->sequence = json_get_integer(root, "sequence", -1);
    report->config_hash = read_id(root, "config_hash");
    report->known = json_get_bool(root, "known", false);
    report->goodbye = json_get_bool(root, "goodbye", false);
    read_labels(json_get(root, "labels"), report);
    read_messages(root, "errors", &report->errors);
    read_messages(root, "warnings", &report->warnings);
    if (!report->run_id || report->sequence < 0)
        return FAIL(error, "\"run_id\" or \"sequence\" is missing");
    return read_name(root, "host", &report->host, error) &&
           read_jobs(json_get(root, "jobs"), report, error);
}

struct report *report_decode(const char *bytes, size_t length, struct error *error)
{
    size_t topic_length = strlen(REPORT_TOPIC);
    if (length < topic_length || memcmp(bytes, REPORT_TOPIC, topic_length) != 0) {
        error_set(error, "it is not a report, or is one of an unknown version");
        return NULL;
    }
    struct json *root = json_parse(bytes + topic_length, length - topic_length, NULL, error);
    struct report *report = xcalloc(1, sizeof *report);
    if (!root || !read_report(root, report, error)) {
        report_free(report);
        report = NULL;
    }
    json_free(root);
    return report;
}

void report_free(struct report *report)
{
    if (!report)
        return;
    for (size_t i = 0; i < report->jobs.count; i++) {
        free(report->jobs.items[i].name);
        strings_free(&report->jobs.items[i].errors);
        strings_free(&report->jobs.items[i].holds);
    }
    ARRAY_FREE(report->jobs);
    strings_free(&report->errors);
    strings_free(&report->warnings);
    json_free(report->labels);
    free(report->host);
    free(report->version);
    free(report);
}
