/* Takes each job's paces across an upgrade, so that its rates and ETA go on. */
#include "agent/status/internal.h"

enum { FIRST_MARK = 3, PACE_NUMBERS = FIRST_MARK + 2 * PACE_MARKS };

/* unit is NULL for the pace of the job's tasks. */
static void save_pace(struct buf *handover, const char *job, const char *unit,
                      const struct pace *pace)
{
    int64_t numbers[PACE_NUMBERS] = {(int64_t)pace->done, pace->active_ms,
                                     (int64_t)pace->mark_count};
    for (size_t mark = 0; mark < PACE_MARKS; mark++) {
        numbers[FIRST_MARK + 2 * mark] = pace->marks[mark].time_ms;
        numbers[FIRST_MARK + 2 * mark + 1] = (int64_t)pace->marks[mark].done;
    }
    struct buf saved = {0};
    wire_begin(&saved, WIRE_HANDOVER);
    wire_put_text(&saved, TAG_JOB, job);
    wire_put_text(&saved, TAG_UNIT, unit);
    wire_put_numbers(&saved, numbers, COUNT_OF(numbers));
    wire_put_message(handover, TAG_PACE, &saved);
}

void reporter_save(const struct reporter *reporter, struct buf *handover)
{
    for (uint32_t i = 0; i < reporter->jobs.count; i++) {
        const char *job = map_key(&reporter->jobs, i);
        const struct recent *recent = map_value(&reporter->jobs, i);
        save_pace(handover, job, NULL, &recent->pace);
        for (uint32_t j = 0; j < recent->unit_paces.count; j++)
            save_pace(handover, job, map_key(&recent->unit_paces, j),
                      map_value(&recent->unit_paces, j));
    }
}

void saving_restore_paces(struct reporter *reporter, struct wire handover)
{
    size_t position = 0;
    for (struct wire saved; (saved = wire_next(handover, TAG_PACE, &position)).data;) {
        int64_t numbers[PACE_NUMBERS] = {0};
        wire_numbers(saved, numbers, COUNT_OF(numbers));
        struct recent *recent = recent_of(reporter, wire_text(saved, TAG_JOB));
        const char *unit = wire_text(saved, TAG_UNIT);
        struct pace *pace =
            unit ? map_slot(&recent->unit_paces, unit, sizeof *pace) : &recent->pace;
        *pace = (struct pace){.done = (uint64_t)numbers[0],
                              .active_ms = numbers[1],
                              .mark_count = (uint64_t)numbers[2]};
        for (size_t mark = 0; mark < PACE_MARKS; mark++) {
            pace->marks[mark].time_ms = numbers[FIRST_MARK + 2 * mark];
            pace->marks[mark].done = (uint64_t)numbers[FIRST_MARK + 2 * mark + 1];
        }
    }
}
