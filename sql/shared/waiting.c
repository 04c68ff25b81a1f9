/* A claim's way through the queues.
 *
 * It has room in a pool if the holders, everyone ahead of it and itself all fit. So a small demand
 * never takes what a large one is waiting for. It joins the next pool's queue only while it has
 * room in those before, so a claim that waits for its rack keeps nothing of the fleet's from
 * others. One ticket serves in all its queues, so the oldest claim waits only for holders. */
#include "sql/shared/internal.h"

#include "common/base/hash.h"
#include "sql/modes.h"

#include <limits.h>

enum {
    SHORTEST_GAP_MS = 30,
    FRONT_GAP_MS = 700, /* so that a freed slot is taken within a second */
    LONGEST_GAP_MS = 60000,
    FRONT_PLACES = 100,
    MOST_ROWS = 1200,
    GAP_PER_PLACE_MS = 50,
    /* Listing the holders costs as much as a look, so those far back do it less often. */
    TELL_EVERY_MS = 1000,
    TELL_PER_PLACE_MS = 30,
};

static int64_t least(int64_t first, int64_t second)
{
    return first < second ? first : second;
}

static bool has_room(const struct need *need, const struct standing *standing)
{
    return standing->used + standing->expected + need->demand <= standing->limit;
}

/* A third of the time that its turn should take at the pace so far. The gap grows with its place,
 * so a queue of any length costs the store about the same number of looks. */
static int64_t gap_ms(const struct claim *claim, const struct need *need,
                      const struct standing *standing)
{
    int64_t ahead = standing->ahead;
    int64_t moved = claim->joined_behind > ahead ? claim->joined_behind - ahead : 0;
    int64_t expected_ms = (clock_now_ms() - claim->joined_ms) * (ahead + 1) / (moved + 1);
    bool is_next = standing->wanted + need->demand <= standing->limit && ahead < FRONT_PLACES;
    int64_t longest_ms = is_next || ahead * GAP_PER_PLACE_MS < FRONT_GAP_MS
                             ? FRONT_GAP_MS
                             : least(ahead * GAP_PER_PLACE_MS, LONGEST_GAP_MS);
    /* Where the front is out of sight, so is its pace. */
    int64_t gap = standing->is_partial
                      ? longest_ms
                      : least(SHORTEST_GAP_MS + 2 * ahead + expected_ms / 3, longest_ms);
    return gap - (int64_t)(random_seed() % (uint64_t)(gap / 8));
}

static bool join_next_queue(struct claims *claims, struct claim *claim)
{
    int64_t now_ms = clock_now_ms();
    if (!rows_add(claims, claim, claim->queued, claim->queued + 1, GRACE_MS))
        return false;
    claim->promised_ms = claim->queued++ ? least(claim->promised_ms, now_ms + GRACE_MS) : 0;
    claim->joined_ms = claim->told_ms = 0;
    return true;
}

bool waiting_join(struct claims *claims, struct claim *claim)
{
    return (claim->ticket || store_count(&claims->store, &claim->ticket)) &&
           join_next_queue(claims, claim);
}

static bool step_back(struct claims *claims, struct claim *claim)
{
    if (claim->doubted_beat && !rows_unmark(claims, claim, claim->doubted_beat))
        return false;
    claim->doubted_beat = 0;
    return true;
}

/* The fence is drawn between the mark and the check. So of two claims that exclude each other, the
 * later has the higher one. */
static bool take(struct claims *claims, struct claim *claim)
{
    int64_t asked_ms = clock_now_ms(), fence = 0;
    bool fit = false, is_marked = rows_mark(claims, claim);
    claim->doubted_beat = claims->beat;
    if (!is_marked || !store_count(&claims->store, &fence) || !rows_fit(claims, claim, &fit))
        return false;
    if (!fit) {
        claim->due_ms = clock_now_ms() + (int64_t)(random_seed() % SHORTEST_GAP_MS);
        return step_back(claims, claim);
    }
    claim->state = CLAIM_HELD;
    struct json *event = event_new("granted", claim);
    json_add_integer(event, "ticket", claim->ticket);
    json_add_integer(event, "fence", fence);
    json_add_integer(event, "until_ms", asked_ms + claim->lease_ms);
    print_line(event);
    return true;
}

/* If it has evicted a holder, what it knows is out of date, and it says nothing. */
static bool tell(struct claims *claims, struct claim *claim, const struct need *need,
                 const struct standing *standing, bool *evicted)
{
    struct json *event = event_new("waiting", claim);
    json_add_integer(event, "ticket", claim->ticket);
    json_add_integer(event, "need", need - claim->needs.items);
    json_add_amount(event, "limit", standing->limit);
    json_add_amount(event, "used", standing->used);
    json_add_integer(event, "ahead", standing->ahead);
    if (standing->is_partial)
        json_add_bool(event, "more_ahead", true);
    if (standing->limit < need->limit)
        json_add_string(event, "lowered_by", standing->lowered_by);
    bool ok = holders_review(claims, need, json_add_array(event, "holders"), evicted);
    if (ok && !*evicted) {
        claim->told_ms = clock_now_ms();
        print_line(event);
    } else {
        json_free(event);
    }
    return ok;
}

static bool wait_at(struct claims *claims, struct claim *claim, size_t index,
                    const struct standing *standing)
{
    const struct need *need = &claim->needs.items[index];
    if (claim->queued > index + 1) {
        if (!rows_trim(claims, claim, index + 1))
            return false;
        claim->queued = index + 1;
        claim->joined_ms = claim->told_ms = 0;
    }
    if (!claim->joined_ms || standing->is_partial) {
        claim->joined_ms = clock_now_ms();
        claim->joined_behind = standing->ahead;
    }
    bool evicted = false;
    int64_t tell_ms = claim->told_ms + TELL_EVERY_MS + TELL_PER_PLACE_MS * standing->ahead;
    if ((!claim->told_ms || clock_now_ms() >= tell_ms) &&
        !tell(claims, claim, need, standing, &evicted))
        return false;
    int64_t now_ms = clock_now_ms(), gap = evicted ? 0 : gap_ms(claim, need, standing);
    if (claim->promised_ms < now_ms + gap + GRACE_MS / 2) {
        if (!rows_promise(claims, claim, gap + GRACE_MS))
            return false;
        claim->promised_ms = now_ms + gap + GRACE_MS;
    }
    claim->due_ms = now_ms + gap;
    return true;
}

/* A look costs as much as the rows that it reads, and the front of a line is nearly always enough.
 */
static bool survey(struct claims *claims, const struct claim *claim, const struct need *need,
                   struct standing *standing)
{
    return rows_survey(claims, claim, need, claim->ticket, MOST_ROWS, standing) &&
           (!standing->is_partial ||
            (standing->ahead >= MOST_ROWS / 2 && !has_room(need, standing)) ||
            rows_survey(claims, claim, need, claim->ticket, INT_MAX, standing));
}

bool waiting_look(struct claims *claims, struct claim *claim)
{
    if (!step_back(claims, claim))
        return false;
    for (size_t i = 0; i < claim->needs.count; i++) {
        const struct need *need = &claim->needs.items[i];
        struct standing standing;
        if ((i == claim->queued && !join_next_queue(claims, claim)) ||
            !survey(claims, claim, need, &standing) ||
            (standing.has_absentees && !rows_remove_absentees(claims, need)))
            return false;
        /* It was late, and was taken for gone. It still has its ticket, and so its place. */
        if (!standing.has_row && !standing.is_partial) {
            claim->queued = 0;
            claim->due_ms = clock_now_ms() + SHORTEST_GAP_MS;
            return rows_trim(claims, claim, 0);
        }
        if (!has_room(need, &standing))
            return wait_at(claims, claim, i, &standing);
    }
    return take(claims, claim);
}
