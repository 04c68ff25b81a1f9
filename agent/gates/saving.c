/* Takes across an upgrade what the gates know and do not store. */
#include "agent/gates/internal.h"

/* An adapter's levels are fractions. */
enum { SCALE = 1000000 };

static void put_named(struct buf *handover, enum wire_tag tag, const char *name,
                      const int64_t *numbers, size_t count)
{
    struct buf saved = {0};
    wire_begin(&saved, WIRE_HANDOVER);
    wire_put_text(&saved, TAG_ID, name);
    wire_put_numbers(&saved, numbers, count);
    wire_put_message(handover, tag, &saved);
}

static void put_throttle(struct buf *handover, const struct ended_throttle *throttle)
{
    const struct adapter *adapter = &throttle->adapter;
    const int64_t numbers[] = {(int64_t)throttle->hash,
                               (int64_t)(adapter->level * SCALE),
                               (int64_t)(adapter->running * SCALE),
                               adapter->read_ms,
                               adapter->good_since_ms,
                               adapter->patience_ms,
                               adapter->on_trial,
                               adapter->started_ms,
                               adapter->ended_ms};
    put_named(handover, TAG_ADAPTER, throttle->name, numbers, COUNT_OF(numbers));
}

static void get_throttle(struct throttles *throttles, struct wire saved)
{
    int64_t numbers[9] = {0};
    wire_numbers(saved, numbers, COUNT_OF(numbers));
    struct adapter adapter = {(double)numbers[1] / SCALE,
                              (double)numbers[2] / SCALE,
                              numbers[3],
                              numbers[4],
                              numbers[5],
                              numbers[6],
                              numbers[7],
                              numbers[8]};
    ARRAY_PUSH(throttles->ended, (struct ended_throttle){xstrdup(wire_text(saved, TAG_ID)),
                                                         (uint64_t)numbers[0], adapter});
}

static void get_pause(struct pauses *pauses, struct wire saved)
{
    int64_t numbers[3] = {0};
    wire_numbers(saved, numbers, COUNT_OF(numbers));
    struct pause *pause =
        pauses_find(pauses, (enum pause_kind)numbers[0], wire_text(saved, TAG_ID));
    if (pause) {
        pause->deadline_ms = numbers[1];
        pause->was_read = numbers[2];
    }
}

static void put_delays(struct buf *handover, const char *job, const struct delays *delays)
{
    for (int kind = 0; kind < HOLD_KINDS; kind++) {
        if (!delays->held_ms[kind])
            continue;
        struct buf saved = {0};
        wire_begin(&saved, WIRE_HANDOVER);
        wire_put_text(&saved, TAG_ID, job);
        wire_put_text(&saved, TAG_STATE, hold_kind_names[kind]);
        wire_put_text(&saved, TAG_MESSAGE, delays->texts[kind]);
        wire_put_numbers(&saved, (int64_t[]){delays->held_ms[kind], delays->waited_ms}, 2);
        wire_put_message(handover, TAG_DELAY, &saved);
    }
}

static void get_delay(struct map *by_job, struct wire saved)
{
    struct delays *delays = map_slot(by_job, wire_text(saved, TAG_ID), sizeof *delays);
    int64_t numbers[2] = {0};
    wire_numbers(saved, numbers, COUNT_OF(numbers));
    delays->waited_ms = numbers[1];
    for (int kind = 0; kind < HOLD_KINDS; kind++) {
        if (strcmp(hold_kind_names[kind], wire_text(saved, TAG_STATE)) == 0) {
            delays->held_ms[kind] = numbers[0];
            replace_string(&delays->texts[kind], wire_text(saved, TAG_MESSAGE));
        }
    }
}

void gates_save(const struct gates *gates, struct buf *handover)
{
    wire_put_integer(handover, TAG_AWAITED_UNTIL_MS, gates->orders.awaited_until_ms);
    wire_put_strings(handover, TAG_THROTTLE, &gates->throttles.were_tripped);
    for (size_t i = 0; i < gates->throttles.ended.count; i++)
        put_throttle(handover, &gates->throttles.ended.items[i]);
    for (size_t i = 0; i < gates->pauses.list.count; i++) {
        const struct pause *pause = &gates->pauses.list.items[i];
        put_named(handover, TAG_PAUSE, pause->job,
                  (int64_t[]){pause->kind, pause->deadline_ms, pause->was_read}, 3);
    }
    for (uint32_t i = 0; i < gates->delays.count; i++)
        put_delays(handover, map_key(&gates->delays, i), map_value(&gates->delays, i));
    for (uint32_t i = 0; i < gates->checks.finishing.count; i++)
        put_named(handover, TAG_FINISHING, map_key(&gates->checks.finishing, i),
                  map_value(&gates->checks.finishing, i), 1);
    for (uint32_t i = 0; i < gates->failures_in_a_row.count; i++)
        put_named(handover, TAG_FAILURES, map_key(&gates->failures_in_a_row, i),
                  map_value(&gates->failures_in_a_row, i), 1);
}

void saving_restore_gates(struct gates *gates, struct wire handover)
{
    gates->orders.awaited_until_ms = wire_integer(handover, TAG_AWAITED_UNTIL_MS);
    wire_strings(handover, TAG_THROTTLE, &gates->throttles.were_tripped);
    struct wire saved;
    for (size_t at = 0; (saved = wire_next(handover, TAG_ADAPTER, &at)).data;)
        get_throttle(&gates->throttles, saved);
    for (size_t at = 0; (saved = wire_next(handover, TAG_PAUSE, &at)).data;)
        get_pause(&gates->pauses, saved);
    for (size_t at = 0; (saved = wire_next(handover, TAG_DELAY, &at)).data;)
        get_delay(&gates->delays, saved);
    for (size_t at = 0; (saved = wire_next(handover, TAG_FINISHING, &at)).data;)
        wire_numbers(saved,
                     map_slot(&gates->checks.finishing, wire_text(saved, TAG_ID), sizeof(int64_t)),
                     1);
    for (size_t at = 0; (saved = wire_next(handover, TAG_FAILURES, &at)).data;)
        wire_numbers(saved,
                     map_slot(&gates->failures_in_a_row, wire_text(saved, TAG_ID), sizeof(int64_t)),
                     1);
}
