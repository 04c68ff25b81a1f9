#include "agent/store/status.h"

#include "common/base/text.h"

#include <sodium.h>

static const char *const state_names[TASK_STATES] = {"waiting", "waiting", "running",
                                                     "backoff", "failed",  "done"};

const char *state_name(enum task_state state)
{
    return state_names[state];
}

bool state_from_name(const char *name, enum task_state *state)
{
    for (unsigned i = 0; name && i < TASK_STATES; i++) {
        if (strcasecmp(name, state_names[i]) == 0) {
            *state = i;
            return true;
        }
    }
    return false;
}

struct status status_copy(const struct status *status)
{
    struct status copy = *status;
    copy.data = status->data ? xstrdup(status->data) : NULL;
    copy.message = status->message ? xstrdup(status->message) : NULL;
    copy.context = status->context ? xstrdup(status->context) : NULL;
    copy.progress = progress_copy(status->progress);
    return copy;
}

void status_free(struct status *status)
{
    replace_string(&status->data, NULL);
    replace_string(&status->message, NULL);
    replace_string(&status->context, NULL);
    free(status->progress);
    status->progress = NULL;
}

void named_status_free(struct named_status *named)
{
    free(named->job);
    free(named->node);
    status_free(&named->status);
}

int64_t status_wait_ms(const struct status *status, int64_t wall_ms)
{
    int64_t left = status->retry_at_ms > wall_ms ? status->retry_at_ms - wall_ms : 0;
    return left < status->delay * 1000 ? left : status->delay * 1000;
}

void status_add_data(struct json *object, const struct status *status)
{
    struct error unused;
    struct json *data =
        status->data ? json_parse(status->data, strlen(status->data), NULL, &unused) : NULL;
    if (json_is(data, JSON_OBJECT))
        json_add_copy(object, "data", data);
    json_free(data);
}

struct json *status_to_json(const char *job, const char *node, const struct status *status)
{
    struct json *entry = json_new_object();
    json_add_string(entry, "job", job);
    json_add_string(entry, "node", node);
    size_t length = strlen(node);
    if (utf8_valid_length(node, length) < length) {
        char *hex = xcalloc(2 * length + 1, 1);
        json_add_string(entry, "node_hex",
                        sodium_bin2hex(hex, 2 * length + 1, (const unsigned char *)node, length));
        free(hex);
    }
    json_add_string(entry, "state", state_name(status->state));
    json_add_integer(entry, "result_bits", status->bits);
    json_add_integer(entry, "time", status->time);
    json_add_integer(entry, "attempts", status->attempts);
    json_add_integer(entry, "delay_sec", status->delay);
    json_add_integer(entry, "last_delay_sec", status->last_delay);
    json_add_integer(entry, "retry_at_ms", status->retry_at_ms);
    if (status->errors_in_a_row)
        json_add_integer(entry, "errors_in_a_row", status->errors_in_a_row);
    if (status->node_time >= 0)
        json_add_integer(entry, "node_time", status->node_time);
    /* As text, so that the deepest data a task may report still fits in a request. */
    if (status->data)
        json_add_string(entry, "data", status->data);
    if (status->message)
        json_add_string(entry, "message", status->message);
    if (status->context)
        json_add_string(entry, "context", status->context);
    progress_add_to(entry, status->progress);
    return entry;
}

static bool read_numbers(const struct json *value, struct status *status, struct error *error)
{
    const struct {
        const char *key;
        int64_t *number, most;
    } fields[] = {
        {"result_bits", &status->bits, 2047},
        {"time", &status->time, INT64_MAX / 1000},
        {"attempts", &status->attempts, INT64_MAX / 2},
        {"delay_sec", &status->delay, INT32_MAX},
        {"last_delay_sec", &status->last_delay, INT32_MAX},
        {"errors_in_a_row", &status->errors_in_a_row, INT32_MAX},
        {"retry_at_ms", &status->retry_at_ms, INT64_MAX},
        {"node_time", &status->node_time, INT64_MAX / 1000},
    };
    for (size_t i = 0; i < COUNT_OF(fields); i++) {
        const struct json *field = json_get(value, fields[i].key);
        if (field && (!json_to_integer(field, fields[i].number) || *fields[i].number < 0 ||
                      *fields[i].number > fields[i].most))
            return FAIL(error, "\"%s\" is not an integer in its range", fields[i].key);
    }
    return true;
}

static bool is_object_text(const char *text)
{
    struct error unused;
    struct json *value = json_parse(text, strlen(text), NULL, &unused);
    bool is_object = json_is(value, JSON_OBJECT);
    json_free(value);
    return is_object;
}

bool status_from_json(const struct json *value, char **job, char **node, struct status *status,
                      struct error *error)
{
    static const int64_t usual_bits[TASK_STATES] = {
        [TASK_WAITING] = BIT_INCOMPLETE,
        [TASK_BACKOFF] = BIT_ERROR | BIT_BACKOFF,
        [TASK_FAILED] = BIT_FAILED,
        [TASK_DONE] = BIT_DONE,
    };
    const char *hex = json_get_string(value, "node_hex", NULL);
    *job = xstrdup(json_get_string(value, "job", ""));
    *node = hex ? xcalloc(strlen(hex) + 1, 1) : xstrdup(json_get_string(value, "node", ""));
    *status = (struct status){.node_time = -1};
    if (hex && sodium_hex2bin((unsigned char *)*node, strlen(hex), hex, strlen(hex), NULL, NULL,
                              NULL) != 0)
        return FAIL(error, "\"node_hex\" is not hexadecimal");
    if (!**job || !**node || strlen(*job) > MAX_NAME_BYTES || strlen(*node) > MAX_NAME_BYTES)
        return FAIL(error, "\"job\" and \"node\" must be names of 1 to 1,024 bytes");
    if (!state_from_name(json_get_string(value, "state", NULL), &status->state) ||
        status->state == TASK_RUNNING)
        return FAIL(error, "\"state\" must be done, failed, backoff or waiting");
    status->bits = usual_bits[status->state];
    replace_string(&status->message, json_get_string(value, "message", NULL));
    replace_string(&status->data, json_get_string(value, "data", NULL));
    if (json_get(value, "data") && (!status->data || !is_object_text(status->data)))
        return FAIL(error, "\"data\" must be a string that holds a JSON object");
    replace_string(&status->context, json_get_string(value, "context", NULL));
    if (json_get(value, "progress")) {
        status->progress = xcalloc(1, sizeof *status->progress);
        if (!progress_from_json(json_get(value, "progress"), status->progress, error))
            return false;
    }
    return read_numbers(value, status, error);
}
