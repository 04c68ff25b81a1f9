/* Renews the claims that hold, and puts back those that the store has lost. */
#include "sql/shared/internal.h"

#include "sql/modes.h"

/* For how long a row that is put back waits to be marked. */
#define PLACEHOLDER_MS 10000

/* A claim that no longer fits keeps its rows, because its task has yet to end. */
static bool conclude(struct claims *claims, struct claim *claim, int64_t asked_ms)
{
    bool fit = true;
    if (claim->must_write && !(rows_add(claims, claim, 0, claim->needs.count, PLACEHOLDER_MS) &&
                               rows_mark(claims, claim)))
        return false;
    if (claim->must_fit && !rows_fit(claims, claim, &fit))
        return false;
    claim->must_write = claim->must_fit = false;
    struct json *event = event_new(fit ? "renewed" : "lost", claim);
    if (fit)
        json_add_integer(event, "until_ms", asked_ms + claim->lease_ms);
    print_line(event);
    return true;
}

/* A lease counts from before the statement was sent, and nobody can have seen its beat by then. */
bool holding_renew(struct claims *claims)
{
    int64_t asked_ms = clock_now_ms();
    struct map counts = {0};
    bool ok = rows_renew(claims, &counts);
    for (uint32_t i = 0; ok && i < claims->by_id.count; i++) {
        struct claim *claim = map_value(&claims->by_id, i);
        const size_t *count = map_get(&counts, claim->id);
        if (claim->state != CLAIM_HELD)
            continue;
        if (!count || *count < claim->needs.count)
            claim->must_write = claim->must_fit = true;
        ok = conclude(claims, claim, asked_ms);
    }
    map_free(&counts, free);
    return ok;
}
