#include "common/fleet/report.h"

#include "common/base/map.h"
#include "common/base/text.h"
#include "common/json/record.h"

/* Small enough that no fleet's sum overflows. */
#define MAX_COUNT ((int64_t)1 << 32)
#define MAX_SAFE_INTEGER ((int64_t)1 << 53)
#define MAX_TIME ((int64_t)1 << 40)

const char *const count_names[COUNT_KINDS] = {"waiting", "running",    "backoff", "failed",
                                              "done",    "infeasible", "stuck",   "blocked",
                                              "missed",  "vanished"};

#define COUNT(name, index)                                                                         \
    {                                                                                              \
        name, offsetof(struct report_job, counts[index]), MAX_COUNT, .type = FIELD_INTEGER         \
    }

static const struct field sample_fields[] = {
    FIELD(report_sample, node, FIELD_MESSAGE, MAX_NAME_BYTES, .vital = true),
    FIELD(report_sample, message, FIELD_MESSAGE, RECORD_MESSAGE_BYTES, .vital = true),
    FIELD(report_sample, context, FIELD_MESSAGE, REPORT_CONTEXT_BYTES),
    {0},
};
static const struct layout sample_layout = {sizeof(struct report_sample), sample_fields};

static const struct field failure_fields[] = {
    FIELD(report_failure, message, FIELD_MESSAGE, RECORD_MESSAGE_BYTES, .vital = true),
    FIELD(report_failure, count, FIELD_INTEGER, MAX_COUNT),
    FIELD(report_failure, samples, FIELD_RECORDS, REPORT_MAX_SAMPLES, &sample_layout),
    {0},
};
static const struct layout failure_layout = {sizeof(struct report_failure), failure_fields};

static const struct field task_fields[] = {
    FIELD(report_task, node, FIELD_MESSAGE, MAX_NAME_BYTES, .vital = true),
    FIELD(report_task, running_sec, FIELD_INTEGER, MAX_COUNT),
    FIELD(report_task, done, FIELD_INTEGER, PROGRESS_MAX_AMOUNT),
    FIELD(report_task, total, FIELD_INTEGER, PROGRESS_MAX_AMOUNT),
    FIELD(report_task, unit, FIELD_MESSAGE, PROGRESS_UNIT_BYTES),
    {0},
};
static const struct layout task_layout = {sizeof(struct report_task), task_fields};

static const struct field unit_fields[] = {
    FIELD(report_unit, unit, FIELD_MESSAGE, PROGRESS_UNIT_BYTES, .vital = true),
    FIELD(report_unit, done, FIELD_INTEGER, PROGRESS_MAX_AMOUNT),
    FIELD(report_unit, total, FIELD_INTEGER, PROGRESS_MAX_AMOUNT),
    FIELD(report_unit, rate, FIELD_NUMBER, 1000000000000),
    {0},
};
static const struct layout unit_layout = {sizeof(struct report_unit), unit_fields};

static const struct field period_fields[] = {
    FIELD(report_period, time, FIELD_INTEGER, MAX_TIME),
    FIELD(report_period, done, FIELD_INTEGER, MAX_COUNT),
    FIELD(report_period, missed, FIELD_INTEGER, MAX_COUNT),
    FIELD(report_period, left, FIELD_INTEGER, MAX_COUNT),
    FIELD(report_period, open, FIELD_FLAG, 0),
    FIELD(report_period, manual, FIELD_FLAG, 0),
    FIELD(report_period, partial, FIELD_FLAG, 0),
    FIELD(report_period, cause, FIELD_MESSAGE, RECORD_MESSAGE_BYTES),
    {0},
};
static const struct layout period_layout = {sizeof(struct report_period), period_fields};

static const struct field success_fields[] = {
    FIELD(report_success, node, FIELD_MESSAGE, MAX_NAME_BYTES, .vital = true),
    FIELD(report_success, success_time, FIELD_INTEGER, MAX_TIME),
    FIELD(report_success, missed, FIELD_FLAG, 0),
    {0},
};
static const struct layout success_layout = {sizeof(struct report_success), success_fields};

#define PROGRESS(member, kind, ...)                                                                \
    {                                                                                              \
#member, offsetof(struct report_job, progress.member), __VA_ARGS__, .type = (kind)         \
    }

#define STREAK(member, kind, most)                                                                 \
    {                                                                                              \
#member, offsetof(struct report_job, streaks.member), most, .type = (kind)                 \
    }

static const struct field job_fields[] = {
    FIELD(report_job, name, FIELD_NAME, MAX_NAME_BYTES, .vital = true),
    COUNT("waiting", COUNT_WAITING),
    COUNT("running", COUNT_RUNNING),
    COUNT("backoff", COUNT_BACKOFF),
    COUNT("failed", COUNT_FAILED),
    COUNT("done", COUNT_DONE),
    COUNT("infeasible", COUNT_INFEASIBLE),
    COUNT("stuck", COUNT_STUCK),
    COUNT("blocked", COUNT_BLOCKED),
    COUNT("missed", COUNT_MISSED),
    COUNT("vanished", COUNT_VANISHED),
    FIELD(report_job, config_hash, FIELD_ID, 0),
    STREAK(failing, FIELD_INTEGER, MAX_COUNT),
    STREAK(given_up, FIELD_INTEGER, MAX_COUNT),
    STREAK(given_up_time, FIELD_INTEGER, MAX_SAFE_INTEGER),
    STREAK(tripped_by, FIELD_MESSAGE, RECORD_MESSAGE_BYTES),
    FIELD(report_job, result_ms, FIELD_INTEGER, MAX_SAFE_INTEGER),
    FIELD(report_job, rate, FIELD_NUMBER, 1000000000),
    FIELD(report_job, disabled, FIELD_FLAG, 0),
    FIELD(report_job, paused, FIELD_FLAG, 0),
    FIELD(report_job, known, FIELD_FLAG, 0),
    FIELD(report_job, errors, FIELD_MESSAGES, REPORT_MAX_MESSAGES),
    FIELD(report_job, holds, FIELD_MESSAGES, REPORT_MAX_MESSAGES),
    FIELD(report_job, faults, FIELD_MESSAGES, REPORT_MAX_MESSAGES),
    FIELD(report_job, failures, FIELD_RECORDS, REPORT_MAX_MESSAGES, &failure_layout),
    FIELD(report_job, longest, FIELD_RECORDS, REPORT_MAX_SAMPLES, &task_layout),
    FIELD(report_job, rarer_failures, FIELD_RECORDS, REPORT_MAX_RARER_FAILURES, &failure_layout),
    PROGRESS(parts, FIELD_INTEGER, MAX_SAFE_INTEGER),
    PROGRESS(sized, FIELD_INTEGER, MAX_COUNT),
    PROGRESS(eta_sec, FIELD_NUMBER, 1000000000000),
    PROGRESS(units, FIELD_RECORDS, PROGRESS_MAX_UNITS, &unit_layout),
    FIELD(report_job, doubts, FIELD_MESSAGES, REPORT_MAX_MESSAGES),
    FIELD(report_job, checked_ago_ms, FIELD_INTEGER, MAX_SAFE_INTEGER),
    FIELD(report_job, recurs, FIELD_FLAG, 0),
    FIELD(report_job, scheduled, FIELD_FLAG, 0),
    FIELD(report_job, next_period, FIELD_INTEGER, MAX_TIME),
    FIELD(report_job, next_time, FIELD_INTEGER, MAX_TIME),
    FIELD(report_job, periods, FIELD_RECORDS, REPORT_MAX_PERIODS, &period_layout),
    FIELD(report_job, never_succeeded, FIELD_INTEGER, MAX_COUNT),
    FIELD(report_job, oldest_success_time, FIELD_INTEGER, MAX_TIME),
    FIELD(report_job, oldest, FIELD_RECORDS, REPORT_MAX_OLDEST, &success_layout),
    FIELD(report_job, unnamed, FIELD_INTEGER, MAX_COUNT),
    FIELD(report_job, unnamed_success_time, FIELD_INTEGER, MAX_TIME),
    {0},
};
static const struct layout job_layout = {sizeof(struct report_job), job_fields};

static const struct field claim_fields[] = {
    FIELD(report_claim, resource, FIELD_MESSAGE, MAX_NAME_BYTES, .vital = true),
    FIELD(report_claim, scope, FIELD_MESSAGE, MAX_NAME_BYTES),
    FIELD(report_claim, job, FIELD_MESSAGE, MAX_NAME_BYTES),
    FIELD(report_claim, node, FIELD_MESSAGE, MAX_NAME_BYTES),
    FIELD(report_claim, host, FIELD_MESSAGE, MAX_NAME_BYTES),
    FIELD(report_claim, amount, FIELD_INTEGER, MAX_SAFE_INTEGER),
    FIELD(report_claim, limit, FIELD_INTEGER, MAX_SAFE_INTEGER),
    FIELD(report_claim, waiting, FIELD_FLAG, 0),
    FIELD(report_claim, for_sec, FIELD_INTEGER, MAX_COUNT),
    {0},
};
static const struct layout claim_layout = {sizeof(struct report_claim), claim_fields};

static const struct field report_fields[] = {
    FIELD(report, host, FIELD_NAME, MAX_NAME_BYTES, .vital = true),
    FIELD(report, version, FIELD_MESSAGE, 64),
    FIELD(report, run_id, FIELD_ID, 0),
    FIELD(report, sequence, FIELD_INTEGER, MAX_SAFE_INTEGER),
    FIELD(report, uptime_ms, FIELD_INTEGER, MAX_SAFE_INTEGER),
    FIELD(report, config_hash, FIELD_ID, 0),
    FIELD(report, known, FIELD_FLAG, 0),
    FIELD(report, refused, FIELD_FLAG, 0),
    FIELD(report, checked_ago_ms, FIELD_INTEGER, MAX_SAFE_INTEGER),
    FIELD(report, goodbye, FIELD_FLAG, 0),
    FIELD(report, control, FIELD_FLAG, 0),
    FIELD(report, control_version, FIELD_INTEGER, MAX_SAFE_INTEGER),
    FIELD(report, failing_after, FIELD_INTEGER, MAX_COUNT),
    FIELD(report, labels, FIELD_LABELS, REPORT_MAX_LABELS),
    FIELD(report, errors, FIELD_MESSAGES, REPORT_MAX_MESSAGES),
    FIELD(report, warnings, FIELD_MESSAGES, REPORT_MAX_MESSAGES),
    FIELD(report, jobs, FIELD_RECORDS, REPORT_MAX_JOBS, &job_layout, .vital = true),
    FIELD(report, shared, FIELD_RECORDS, REPORT_MAX_CLAIMS, &claim_layout),
    {0},
};
static const struct layout report_layout = {sizeof(struct report), report_fields};

void report_encode(const struct report *report, struct buf *out)
{
    enum { ROOM_FOR_SEAL = 256 };
    size_t start = out->length;
    buf_add_text(out, REPORT_TOPIC);
    record_write(out, &report_layout, report, false);
    if (out->length - start > REPORT_MAX_BYTES - ROOM_FOR_SEAL) {
        buf_truncate(out, start + strlen(REPORT_TOPIC));
        record_write(out, &report_layout, report, true);
    }
}

static bool check(const struct report *report, struct error *error)
{
    struct map names = {0};
    bool ok = (report->run_id && report->sequence) ||
              FAIL(error, "\"run_id\" or \"sequence\" is missing");
    for (size_t i = 0; ok && i < report->jobs.count; i++)
        if (map_add(&names, report->jobs.items[i].name) != i)
            ok = FAIL(error, "the job \"%s\" is listed twice", report->jobs.items[i].name);
    map_free(&names, NULL);
    return ok;
}

struct report *report_decode(const char *bytes, size_t length, struct error *error)
{
    size_t topic = strlen(REPORT_TOPIC);
    struct report *report = xcalloc(1, sizeof *report);
    if (length < topic || memcmp(bytes, REPORT_TOPIC, topic) != 0)
        error_set(error, "it is not a report, or is one of an unknown version");
    else if (record_read(bytes + topic, length - topic, &report_layout, report, error) &&
             check(report, error))
        return report;
    report_free(report);
    return NULL;
}

void report_free(struct report *report)
{
    if (report)
        record_clear(&report_layout, report);
    free(report);
}

void report_job_clear(struct report_job *job)
{
    record_clear(&job_layout, job);
}

bool report_is_known(const struct report *report)
{
    for (size_t i = 0; !report->known && i < report->jobs.count; i++)
        if (!report->jobs.items[i].known)
            return false;
    return report->known || report->jobs.count;
}

bool report_job_is_known(const struct report *report, const struct report_job *job)
{
    return report->known || job->known;
}

bool report_job_is_finished(const struct report *report, const struct report_job *job)
{
    return report_job_is_known(report, job) &&
           counts_total(job->counts) == job->counts[COUNT_DONE] && !job->errors.count &&
           !job->doubts.count && !job->counts[COUNT_MISSED] && !job->counts[COUNT_VANISHED];
}

const struct report_job *report_find_job(const struct report *report, const char *name)
{
    for (size_t i = 0; report && i < report->jobs.count; i++)
        if (strcmp(report->jobs.items[i].name, name) == 0)
            return &report->jobs.items[i];
    return NULL;
}

int64_t counts_left(const int64_t *counts)
{
    return counts[COUNT_WAITING] + counts[COUNT_RUNNING] + counts[COUNT_BACKOFF];
}

int64_t counts_total(const int64_t *counts)
{
    return counts_left(counts) + counts[COUNT_FAILED] + counts[COUNT_DONE];
}

void counts_write(struct json *object, const int64_t *counts)
{
    json_add_integer(object, "total", counts_total(counts));
    for (int i = 0; i < COUNT_KINDS; i++)
        json_add_integer(object, count_names[i], counts[i]);
}
