#include "common/notice/notifier.h"

#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/net/metrics.h"
#include "common/notice/delivery.h"
#include "common/notice/wording.h"

#include <inttypes.h>
#include <signal.h>

enum {
    /* Events that never stop are sent after this many times gather_sec. */
    MOST_GATHERINGS = 12,
    FIRST_RETRY_MS = 1000,
    LONGEST_RETRY_MS = 900000,
    TRIES_AT_THE_END = 3,
    CLOSE_PATIENCE_MS = 2000,
};

struct notifier {
    struct event_base *base;
    struct memo *memo;
    const char *source;
    char *host;
    struct notify_settings settings;
    struct timer *timer;

    struct batch waiting, sending;
    int64_t first_added_ms, last_added_ms; /* of those that are waiting */
    struct map sent_ms;                    /* by key: when each was last delivered, if lately */

    struct delivery *delivery;
    int64_t successes, failures, failures_in_a_row;
    int64_t retry_at_ms; /* 0 unless the latest try failed */
    char *error;
    bool draining, closed;

    struct delivery *test;
    struct http_request *test_request;
};

static void touch_all(struct notifier *notifier, const struct batch *batch)
{
    for (uint32_t i = 0; i < batch->entries.count; i++)
        memo_touch(notifier->memo, MEMO_PENDING, map_key(&batch->entries, i));
}

/* Once one entry may be told again, the others go with it. */
static int64_t end_of_rest(const struct notifier *notifier)
{
    int64_t earliest = CLOCK_NEVER;
    for (uint32_t i = 0; i < notifier->waiting.entries.count; i++) {
        const int64_t *sent_ms =
            map_get(&notifier->sent_ms, map_key(&notifier->waiting.entries, i));
        if (!sent_ms)
            return 0;
        earliest = *sent_ms < earliest ? *sent_ms : earliest;
    }
    return earliest + notifier->settings.repeat_ms;
}

static int64_t due_ms(const struct notifier *notifier)
{
    if (!notifier->waiting.entries.count || notifier->delivery || notifier->closed)
        return CLOCK_NEVER;
    if (notifier->retry_at_ms || notifier->draining)
        return notifier->retry_at_ms;
    int64_t quiet_ms = notifier->last_added_ms + notifier->settings.gather_ms;
    int64_t latest_ms = notifier->first_added_ms + MOST_GATHERINGS * notifier->settings.gather_ms;
    int64_t gathered_ms = quiet_ms < latest_ms ? quiet_ms : latest_ms;
    int64_t rested_ms = end_of_rest(notifier);
    return gathered_ms > rested_ms ? gathered_ms : rested_ms;
}

static void reschedule(struct notifier *notifier)
{
    timer_at(notifier->timer, due_ms(notifier));
}

static void forget_failures(struct notifier *notifier)
{
    notifier->failures_in_a_row = notifier->retry_at_ms = 0;
    replace_string(&notifier->error, NULL);
}

static void drop_unwanted(struct notifier *notifier)
{
    const struct map *entries = &notifier->waiting.entries;
    for (uint32_t i = entries->count; i-- > 0;) {
        const struct batch_entry *entry = map_value(entries, i);
        if (!notifier->settings.wanted[entry->kind]) {
            memo_touch(notifier->memo, MEMO_PENDING, entry->key);
            batch_remove(&notifier->waiting, entry->key);
        }
    }
    if (!entries->count && !notifier->delivery)
        forget_failures(notifier);
}

static void note_success(struct notifier *notifier)
{
    int64_t now = clock_now_ms();
    struct map *sent = &notifier->sent_ms;
    for (uint32_t i = sent->count; i-- > 0;)
        if (*(int64_t *)map_value(sent, i) + notifier->settings.repeat_ms <= now)
            free(map_remove(sent, map_key(sent, i)));
    for (uint32_t i = 0; i < notifier->sending.entries.count; i++)
        *(int64_t *)map_slot(sent, map_key(&notifier->sending.entries, i), sizeof now) = now;
    if (notifier->error)
        log_info("notices are being delivered again");
    notifier->successes++;
    forget_failures(notifier);
    touch_all(notifier, &notifier->sending);
    batch_free(&notifier->sending);
    memo_flush(notifier->memo);
}

/* What was being sent waits again, ahead of what has come since. */
static void take_back(struct notifier *notifier)
{
    struct batch later = notifier->waiting;
    notifier->waiting = notifier->sending;
    notifier->sending = (struct batch){0};
    touch_all(notifier, &later);
    for (uint32_t i = 0; i < later.entries.count; i++)
        memo_touch(notifier->memo, MEMO_PENDING,
                   batch_merge(&notifier->waiting, map_value(&later.entries, i))->key);
    batch_free(&later);
}

static void note_failure(struct notifier *notifier, const char *failure)
{
    int64_t delay_ms = FIRST_RETRY_MS;
    for (int64_t i = 0; i < notifier->failures_in_a_row && delay_ms < LONGEST_RETRY_MS; i++)
        delay_ms *= 2;
    notifier->retry_at_ms =
        clock_now_ms() + (delay_ms < LONGEST_RETRY_MS ? delay_ms : LONGEST_RETRY_MS);
    notifier->failures++;
    notifier->failures_in_a_row++;
    char *error = xformat("the %s's notices are not being delivered, and will be tried again: %s",
                          notifier->source, failure);
    log_standing_error(&notifier->error, error);
    free(error);
}

static void on_delivered(void *context, const char *failure)
{
    struct notifier *notifier = context;
    notifier->delivery = NULL;
    if (failure)
        take_back(notifier);
    else
        note_success(notifier);
    if (failure && !notifier->closed)
        note_failure(notifier, failure);
    drop_unwanted(notifier);
    reschedule(notifier);
}

static struct delivery *deliver(struct notifier *notifier, const struct batch *batch,
                                delivery_done *done)
{
    struct buf notice = {0};
    wording_write_notice(&notice, batch, notifier->source, notifier->host, clock_wall_ms() / 1000);
    return delivery_start(notifier->base, &notifier->settings, notice, done, notifier);
}

static void on_due(void *context)
{
    struct notifier *notifier = context;
    if (due_ms(notifier) <= clock_now_ms()) {
        notifier->sending = notifier->waiting;
        notifier->waiting = (struct batch){0};
        notifier->delivery = deliver(notifier, &notifier->sending, on_delivered);
    }
    reschedule(notifier);
}

static void note_addition(struct notifier *notifier)
{
    notifier->last_added_ms = clock_now_ms();
    if (!notifier->waiting.entries.count)
        notifier->first_added_ms = notifier->last_added_ms;
}

bool notifier_add(struct notifier *notifier, enum event_kind kind, const char *job, int64_t count,
                  const struct sample *samples, size_t sample_count)
{
    if (!notifier->settings.wanted[kind])
        return false;
    uint32_t entries_before = notifier->waiting.entries.count;
    note_addition(notifier);
    struct batch_entry *entry =
        batch_add(&notifier->waiting, kind, job, count, clock_wall_ms() / 1000);
    for (size_t i = 0; i < sample_count; i++)
        batch_offer_sample(entry, samples[i]);
    memo_touch(notifier->memo, MEMO_PENDING, entry->key);
    /* More of the same can only put the notice off, which on_due() sees for itself. */
    bool is_first = notifier->waiting.entries.count > entries_before;
    if (is_first)
        reschedule(notifier);
    return is_first;
}

static void restore(void *context, const char *key, const struct json *value)
{
    struct notifier *notifier = context;
    note_addition(notifier);
    const struct batch_entry *entry = batch_read_entry(&notifier->waiting, value);
    if (!entry || strcmp(entry->key, key) != 0)
        memo_touch(notifier->memo, MEMO_PENDING, key);
    if (entry && strcmp(entry->key, key) != 0)
        memo_touch(notifier->memo, MEMO_PENDING, entry->key);
}

static struct json *describe(void *context, const char *key)
{
    const struct notifier *notifier = context;
    struct batch both = {0};
    batch_merge(&both, map_get(&notifier->sending.entries, key));
    batch_merge(&both, map_get(&notifier->waiting.entries, key));
    struct json *value = both.entries.count ? json_new_object() : NULL;
    if (value)
        batch_write_entry(map_value(&both.entries, 0), value);
    batch_free(&both);
    return value;
}

struct notifier *notifier_new(struct event_base *base, struct memo *memo, const char *source,
                              const char *host)
{
    struct notifier *notifier = xcalloc(1, sizeof *notifier);
    *notifier = (struct notifier){.base = base,
                                  .memo = memo,
                                  .source = source,
                                  .host = xstrdup(host),
                                  .timer = timer_new(base, on_due, notifier)};
    memo_attach(memo, MEMO_PENDING, (struct memo_owner){restore, describe, notifier});
    return notifier;
}

static void retry_now(struct notifier *notifier)
{
    if (notifier->retry_at_ms)
        notifier->retry_at_ms = clock_now_ms();
    reschedule(notifier);
}

static bool are_same_words(const struct strings *left, const struct strings *right)
{
    for (size_t i = 0; i < left->count && i < right->count; i++)
        if (strcmp(left->items[i], right->items[i]) != 0)
            return false;
    return left->count == right->count;
}

void notifier_configure(struct notifier *notifier, const struct notify_settings *settings)
{
    bool is_new_command = !are_same_words(&notifier->settings.command, &settings->command);
    notify_settings_free(&notifier->settings);
    notifier->settings = *settings;
    notifier->settings.command = (struct strings){0};
    strings_add_all(&notifier->settings.command, &settings->command);
    drop_unwanted(notifier);
    if (is_new_command)
        retry_now(notifier);
    else
        reschedule(notifier);
}

bool notifier_is_on(const struct notifier *notifier)
{
    return notifier->settings.command.count > 0;
}

const char *notifier_error(const struct notifier *notifier)
{
    return notifier->error;
}

static uint32_t count_pending(const struct notifier *notifier)
{
    return notifier->waiting.entries.count + notifier->sending.entries.count;
}

void notifier_add_metrics(const struct notifier *notifier, struct buf *out)
{
    metrics_single(out, "bistro_notify_pending_events", "Events that have yet to be delivered.",
                   count_pending(notifier));
    metrics_single(out, "bistro_notify_failing", "Whether the notify command's latest run failed.",
                   notifier->error != NULL);
    const char *runs = "bistro_notify_runs_total";
    metrics_family(out, runs, "Runs of the notify command, by result.");
    metrics_sample(out, runs, (double)notifier->successes, "result", "delivered", NULL);
    metrics_sample(out, runs, (double)notifier->failures, "result", "failed", NULL);
}

static void on_tested(void *context, const char *failure)
{
    struct notifier *notifier = context;
    notifier->test = NULL;
    if (failure) {
        http_fail(notifier->test_request, HTTP_CONFLICT, "the test notice was not delivered: %s",
                  failure);
        return;
    }
    struct json *reply = json_new_object();
    json_add_bool(reply, "delivered", true);
    http_reply(notifier->test_request, HTTP_OK, reply);
    retry_now(notifier);
}

void notifier_test(struct notifier *notifier, struct http_request *request)
{
    if (!http_body_or_fail(request))
        return;
    if (!notifier_is_on(notifier)) {
        http_fail(request, HTTP_CONFLICT, "the config has no %s.notify", notifier->source);
    } else if (notifier->test || notifier->closed) {
        http_fail(request, HTTP_CONFLICT, "%s",
                  notifier->test ? "another test notice is being sent" : "the daemon is stopping");
    } else {
        struct batch batch = {0};
        batch_add(&batch, EVENT_TEST, NULL, 1, clock_wall_ms() / 1000);
        notifier->test_request = request;
        notifier->test = deliver(notifier, &batch, on_tested);
        batch_free(&batch);
    }
}

static void raise_flag(void *flag)
{
    *(bool *)flag = true;
}

static void on_signal(int number, short what, void *flag)
{
    raise_flag(flag);
}

void notifier_drain(struct notifier *notifier)
{
    bool given_up = false;
    struct event *signals[] = {loop_watch_signal(notifier->base, SIGTERM, on_signal, &given_up),
                               loop_watch_signal(notifier->base, SIGINT, on_signal, &given_up)};
    struct timer *deadline = timer_new(notifier->base, raise_flag, &given_up);
    timer_after(deadline, notifier->settings.timeout_ms);
    notifier->draining = true;
    notifier->failures_in_a_row = 0;
    retry_now(notifier);
    while (count_pending(notifier) && notifier->failures_in_a_row < TRIES_AT_THE_END && !given_up)
        event_base_loop(notifier->base, EVLOOP_ONCE);
    if (count_pending(notifier))
        log_warning("some notices have not been delivered; the next %s will send them",
                    notifier->source);
    timer_free(deadline);
    for (size_t i = 0; i < COUNT_OF(signals); i++)
        loop_unwatch(&signals[i]);
}

static void cancel_commands(void *context)
{
    const struct notifier *notifier = context;
    delivery_cancel(notifier->delivery);
    delivery_cancel(notifier->test);
}

void notifier_close(struct notifier *notifier)
{
    struct timer *patience = timer_new(notifier->base, cancel_commands, notifier);
    timer_after(patience, CLOSE_PATIENCE_MS);
    notifier->closed = true;
    while (notifier->delivery || notifier->test)
        event_base_loop(notifier->base, EVLOOP_ONCE);
    timer_free(patience);
}

void notifier_free(struct notifier *notifier)
{
    if (!notifier)
        return;
    timer_free(notifier->timer);
    batch_free(&notifier->waiting);
    map_free(&notifier->sent_ms, free);
    notify_settings_free(&notifier->settings);
    free(notifier->error);
    free(notifier->host);
    free(notifier);
}
