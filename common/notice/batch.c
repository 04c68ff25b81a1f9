#include "common/notice/batch.h"

#include "common/base/hash.h"
#include "common/base/mask.h"
#include "common/base/text.h"

enum { MOST_TEXT_BYTES = 1024 };

#define MOST_COUNT (INT64_C(1) << 53)

const char *const event_names[EVENT_KINDS] = {
    "task_failed",       "task_failing",    "period_missed",
    "job_paused_itself", "config_refused",  "host_silent",
    "job_finished",      "period_finished", "test"};

struct batch_entry *batch_add(struct batch *batch, enum event_kind kind, const char *job,
                              int64_t count, int64_t time)
{
    char *key = xformat("%s %s", event_names[kind], job ? job : "");
    if (batch->entries.count >= BATCH_MAX_ENTRIES && !map_has(&batch->entries, key)) {
        key[strlen(event_names[kind]) + 1] = '\0';
        job = NULL;
    }
    struct batch_entry *entry = map_slot(&batch->entries, key, sizeof *entry);
    if (entry->key) {
        free(key);
    } else {
        *entry = (struct batch_entry){.key = key, .kind = kind, .first_time = time};
        replace_string(&entry->job, job);
    }
    entry->count = count < MOST_COUNT - entry->count ? entry->count + count : MOST_COUNT;
    entry->first_time = time < entry->first_time ? time : entry->first_time;
    entry->last_time = time > entry->last_time ? time : entry->last_time;
    return entry;
}

static char *copy_text(const char *text)
{
    if (!text)
        return NULL;
    struct buf clean = {0};
    text_add_clean(&clean, text, text_fitting_length(text, strlen(text), MOST_TEXT_BYTES));
    return buf_take(&clean);
}

static void free_sample(struct kept_sample *sample)
{
    free(sample->host);
    free(sample->node);
    free(sample->message);
}

static uint64_t essence_of(struct sample sample)
{
    struct buf masked = {0};
    mask_message(&masked, sample.message ? sample.message : "", &sample.node, sample.node != NULL);
    uint64_t essence = hash_text(0, buf_text(&masked));
    buf_free(&masked);
    return essence;
}

static bool has_essence(const struct batch_entry *entry, size_t among, uint64_t essence)
{
    for (size_t i = 0; i < among; i++)
        if (entry->samples[i].essence == essence)
            return true;
    return false;
}

/* Drops the last sample that repeats an earlier one's message, if there is one. */
static void drop_a_repeat(struct batch_entry *entry)
{
    for (size_t i = entry->sample_count; i-- > 0;) {
        if (has_essence(entry, i, entry->samples[i].essence)) {
            free_sample(&entry->samples[i]);
            entry->samples[i] = entry->samples[--entry->sample_count];
            return;
        }
    }
}

void batch_offer_sample(struct batch_entry *entry, struct sample sample)
{
    uint64_t essence = essence_of(sample);
    if (entry->sample_count == BATCH_MAX_SAMPLES && !has_essence(entry, BATCH_MAX_SAMPLES, essence))
        drop_a_repeat(entry);
    if (entry->sample_count < BATCH_MAX_SAMPLES)
        entry->samples[entry->sample_count++] = (struct kept_sample){
            copy_text(sample.host), copy_text(sample.node), copy_text(sample.message), essence};
}

struct batch_entry *batch_merge(struct batch *batch, const struct batch_entry *entry)
{
    if (!entry)
        return NULL;
    batch_add(batch, entry->kind, entry->job, 0, entry->first_time);
    struct batch_entry *sum =
        batch_add(batch, entry->kind, entry->job, entry->count, entry->last_time);
    for (size_t i = 0; i < entry->sample_count; i++) {
        const struct kept_sample *kept = &entry->samples[i];
        batch_offer_sample(sum, (struct sample){kept->host, kept->node, kept->message});
    }
    return sum;
}

static void free_entry(void *context)
{
    struct batch_entry *entry = context;
    for (size_t i = 0; i < entry->sample_count; i++)
        free_sample(&entry->samples[i]);
    free(entry->job);
    free(entry->key);
    free(entry);
}

void batch_remove(struct batch *batch, const char *key)
{
    free_entry(map_remove(&batch->entries, key));
}

void batch_free(struct batch *batch)
{
    map_free(&batch->entries, free_entry);
}

void batch_write_entry(const struct batch_entry *entry, struct json *object)
{
    json_add_string(object, "event", event_names[entry->kind]);
    json_add_string(object, "job", entry->job);
    json_add_integer(object, "count", entry->count);
    json_add_integer(object, "first_time", entry->first_time);
    json_add_integer(object, "last_time", entry->last_time);
    struct json *samples = json_add_array(object, "samples");
    for (size_t i = 0; i < entry->sample_count; i++) {
        struct json *sample = json_add_object(samples, NULL);
        json_add_string(sample, "host", entry->samples[i].host);
        json_add_string(sample, "node", entry->samples[i].node);
        json_add_string(sample, "message", entry->samples[i].message);
    }
}

struct batch_entry *batch_read_entry(struct batch *batch, const struct json *object)
{
    enum event_kind kind = 0;
    while (kind < EVENT_KINDS &&
           strcmp(event_names[kind], json_get_string(object, "event", "")) != 0)
        kind++;
    const char *job = json_get_string(object, "job", NULL);
    int64_t count = json_get_integer(object, "count", 0);
    if (kind == EVENT_KINDS || count < 1)
        return NULL;
    batch_add(batch, kind, job, 0, json_get_integer(object, "first_time", 0));
    struct batch_entry *entry =
        batch_add(batch, kind, job, count, json_get_integer(object, "last_time", 0));
    JSON_EACH (sample, json_get(object, "samples"))
        batch_offer_sample(entry, (struct sample){json_get_string(sample, "host", NULL),
                                                  json_get_string(sample, "node", NULL),
                                                  json_get_string(sample, "message", NULL)});
    return entry;
}
