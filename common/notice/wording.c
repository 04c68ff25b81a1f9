#include "common/notice/wording.h"

#include "common/base/text.h"

#include <inttypes.h>

/* Chat services refuse long texts. The events themselves are always whole. */
enum { ENOUGH_TEXT_BYTES = 8000, MOST_LINE_BYTES = 400 };

static void add_job(struct buf *out, const struct batch_entry *entry)
{
    if (entry->job)
        buf_format(out, "job \"%s\"", entry->job);
    else
        buf_add_text(out, "other jobs");
}

static void add_headline(struct buf *out, const struct batch_entry *entry)
{
    static const char *const deeds[EVENT_KINDS] = {
        [EVENT_TASK_FAILED] = " failed for good",
        [EVENT_TASK_FAILING] = " had several errors in a row",
        [EVENT_PERIOD_MISSED] = " missed a period",
        [EVENT_JOB_PAUSED_ITSELF] = " paused itself",
        [EVENT_CONFIG_REFUSED] = " was refused",
        [EVENT_HOST_SILENT] = " went silent",
        [EVENT_JOB_FINISHED] = " finished",
        [EVENT_PERIOD_FINISHED] = " finished a period",
        [EVENT_TEST] = "this is a test of the notices",
    };
    enum event_kind kind = entry->kind;
    const char *plural = entry->count == 1 ? "" : "s";
    bool counts_tasks =
        kind == EVENT_TASK_FAILED || kind == EVENT_TASK_FAILING || kind == EVENT_PERIOD_MISSED;
    if (counts_tasks)
        buf_format(out, "%" PRId64 " task%s of ", entry->count, plural);
    if (kind == EVENT_HOST_SILENT)
        buf_format(out, "%" PRId64 " host%s", entry->count, plural);
    else if (kind == EVENT_CONFIG_REFUSED)
        buf_add_text(out, entry->job ? "the new config of " : "a new config");
    if (entry->job ||
        (kind != EVENT_HOST_SILENT && kind != EVENT_CONFIG_REFUSED && kind != EVENT_TEST))
        add_job(out, entry);
    buf_add_text(out, deeds[kind]);
    if (entry->count > 1 && !counts_tasks && kind != EVENT_HOST_SILENT)
        buf_format(out, " (%" PRId64 " times)", entry->count);
}

/* The sender's own name would only repeat the summary's. */
static void add_sample(struct buf *out, const struct kept_sample *sample, const char *own_host)
{
    const char *host = sample->host && strcmp(sample->host, own_host) != 0 ? sample->host : NULL;
    if (sample->node)
        buf_format(out, "%s%s", sample->node, host ? " on " : ": ");
    if (host)
        buf_format(out, "%s: ", host);
    buf_add_text(out, sample->message ? sample->message : "no message");
}

/* Appends a line that is short and has no control characters, and empties the raw one. */
static void move_line(struct buf *out, struct buf *raw)
{
    size_t length = text_fitting_length(buf_text(raw), raw->length, MOST_LINE_BYTES);
    const char *end = length < raw->length ? "..." : "";
    buf_truncate(raw, length);
    text_add_printable(out, buf_text(raw));
    buf_add_text(out, end);
    buf_free(raw);
}

static void write_event(struct json *object, const struct batch_entry *entry, const char *own_host)
{
    struct buf raw = {0};
    struct buf message = {0};
    batch_write_entry(entry, object);
    add_headline(&raw, entry);
    if (entry->sample_count) {
        buf_add_text(&raw, ": ");
        add_sample(&raw, &entry->samples[0], own_host);
    }
    move_line(&message, &raw);
    json_add_string(object, "message", buf_text(&message));
    buf_free(&message);
}

static void add_paragraph(struct buf *text, const struct batch_entry *entry, const char *own_host)
{
    struct buf raw = {0};
    add_headline(&raw, entry);
    buf_add_text(text, text->length ? "\n" : "");
    move_line(text, &raw);
    for (size_t i = 0; i < entry->sample_count; i++) {
        buf_add_text(text, "\n  ");
        add_sample(&raw, &entry->samples[i], own_host);
        move_line(text, &raw);
    }
    buf_add_char(text, '\n');
}

static int worst_first(const void *left, const void *right)
{
    const struct batch_entry *first = *(const struct batch_entry *const *)left;
    const struct batch_entry *second = *(const struct batch_entry *const *)right;
    if (first->kind != second->kind)
        return first->kind < second->kind ? -1 : 1;
    if (first->count != second->count)
        return first->count > second->count ? -1 : 1;
    return strcmp(first->key, second->key);
}

static void write_summary(struct json *notice, const struct batch_entry *worst, size_t others,
                          const char *host)
{
    struct buf raw = {0};
    struct buf summary = {0};
    buf_format(&raw, "%s: ", host);
    add_headline(&raw, worst);
    if (others)
        buf_format(&raw, ", and %zu more event%s", others, others == 1 ? "" : "s");
    move_line(&summary, &raw);
    json_add_string(notice, "summary", buf_text(&summary));
    buf_free(&summary);
}

void wording_write_notice(struct buf *out, const struct batch *batch, const char *source,
                          const char *host, int64_t time)
{
    size_t count = batch->entries.count;
    const struct batch_entry **entries = xcalloc(count, sizeof(struct batch_entry *));
    for (uint32_t i = 0; i < count; i++)
        entries[i] = map_value(&batch->entries, i);
    qsort(entries, count, sizeof(struct batch_entry *), worst_first);
    /* An agent on the aggregator's host has the same name, and is still worth naming. */
    const char *own_host = strcmp(source, "agent") == 0 ? host : "";

    struct json *notice = json_new_object();
    json_add_string(notice, "source", source);
    json_add_string(notice, "host", host);
    json_add_integer(notice, "time", time);
    write_summary(notice, entries[0], count - 1, host);
    struct buf text = {0};
    size_t shown = 0;
    while (shown < count && text.length < ENOUGH_TEXT_BYTES)
        add_paragraph(&text, entries[shown++], own_host);
    if (shown < count)
        buf_format(&text, "\nand %zu more\n", count - shown);
    json_add_string(notice, "text", buf_text(&text));
    struct json *events = json_add_array(notice, "events");
    for (size_t i = 0; i < count; i++)
        write_event(json_add_object(events, NULL), entries[i], own_host);

    json_write(out, notice, false);
    buf_add_char(out, '\n');
    json_free(notice);
    buf_free(&text);
    free(entries);
}
