/* Takes each job's pace across an upgrade, so that its rate and ETA go on. */
#include "agent/status/internal.h"

enum { FIRST_MARK = 3, PACE_NUMBERS = FIRST_MARK + 2 * PACE_MARKS };

void reporter_save(const struct reporter *reporter, struct buf *handover)
{
    for (uint32_t i = 0; i < reporter->jobs.count; i++) {
        const struct pace *pace = &((const struct recent *)map_value(&reporter->jobs, i))->pace;
        int64_t numbers[PACE_NUMBERS] = {pace->done, pace->active_ms, (int64_t)pace->mark_count};
        for (size_t mark = 0; mark < PACE_MARKS; mark++) {
            numbers[FIRST_MARK + 2 * mark] = pace->marks[mark].time_ms;
            numbers[FIRST_MARK + 2 * mark + 1] = pace->marks[mark].done;
        }
        struct buf saved = {0};
        wire_begin(&saved, WIRE_HANDOVER);
        wire_put_text(&saved, TAG_JOB, map_key(&reporter->jobs, i));
        wire_put_numbers(&saved, numbers, COUNT_OF(numbers));
        wire_put_message(handover, TAG_PACE, &saved);
    }
}

void saving_restore_paces(struct reporter *reporter, struct wire handover)
{
    size_t position = 0;
    for (struct wire saved; (saved = wire_next(handover, TAG_PACE, &position)).data;) {
        int64_t numbers[PACE_NUMBERS] = {0};
        wire_numbers(saved, numbers, COUNT_OF(numbers));
        struct pace *pace = &recent_of(reporter, wire_text(saved, TAG_JOB))->pace;
        *pace = (struct pace){
            .done = numbers[0], .active_ms = numbers[1], .mark_count = (uint64_t)numbers[2]};
        for (size_t mark = 0; mark < PACE_MARKS; mark++) {
            pace->marks[mark].time_ms = numbers[FIRST_MARK + 2 * mark];
            pace->marks[mark].done = numbers[FIRST_MARK + 2 * mark + 1];
        }
    }
}
