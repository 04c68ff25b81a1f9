/* Watches the holders of the pools that this host waits for.
 *
 * No clock in the store says when a holder is gone. A host that has seen the same beat for the
 * holder's keep_ms, by its own monotonic clock, evicts it. That time began after the holder's lease
 * did, so the holder's keeper has ended the task by then. */
#include "sql/shared/internal.h"

enum { MOST_LISTED = 20, FORGET_AFTER_MS = 600000 };

struct sighting {
    int64_t beat, keep_ms;
    int64_t since_ms;
    bool is_left_over; /* by an earlier agent of this host, whose tasks have ended */
};

struct pool_sightings {
    struct map by_id;
    int64_t read_ms;
};

struct review {
    const struct claims *claims;
    const struct map *earlier;
    struct map seen;
    struct json *list;
};

enum { ID, BEAT, KEEP_MS, OWNER, HOST, JOB, NODE, AMOUNT, LIMIT, AGE_MS };

static void see(void *context, const char *const *values, size_t count)
{
    struct review *review = context;
    const struct sighting *earlier = map_get(review->earlier, values[ID]);
    int64_t beat = strtoll(values[BEAT], NULL, 10), age_ms = strtoll(values[AGE_MS], NULL, 10);
    *(struct sighting *)map_slot(&review->seen, values[ID], sizeof(struct sighting)) =
        (struct sighting){
            .beat = beat,
            .keep_ms = strtoll(values[KEEP_MS], NULL, 10),
            .since_ms = earlier && earlier->beat == beat ? earlier->since_ms : clock_now_ms(),
            .is_left_over = *values[OWNER] && strcmp(values[OWNER], review->claims->owner) == 0 &&
                            !map_has(&review->claims->by_id, values[ID]),
        };
    if (review->list->count == MOST_LISTED)
        return;
    struct json *holder = json_add_object(review->list, NULL);
    json_add_string(holder, "host", values[HOST]);
    json_add_string(holder, "job", values[JOB]);
    json_add_string(holder, "node", values[NODE]);
    json_add_amount(holder, "amount", strtoll(values[AMOUNT], NULL, 10));
    json_add_amount(holder, "limit", strtoll(values[LIMIT], NULL, 10));
    json_add_integer(holder, "running_sec", age_ms > 0 ? age_ms / 1000 : 0);
}

static void free_pool(void *context)
{
    struct pool_sightings *pool = context;
    map_free(&pool->by_id, free);
    free(pool);
}

static void forget_old_pools(struct map *pools)
{
    for (uint32_t i = pools->count; i-- > 0;) {
        const struct pool_sightings *pool = map_value(pools, i);
        if (clock_now_ms() - pool->read_ms > FORGET_AFTER_MS)
            free_pool(map_remove(pools, map_key(pools, i)));
    }
}

bool holders_review(struct claims *claims, const struct need *need, struct json *list,
                    bool *evicted)
{
    const struct dialect *dialect = claims->store.dialect;
    forget_old_pools(&claims->sightings);
    struct pool_sightings *pool = map_slot(&claims->sightings, need->pool, sizeof *pool);
    struct review review = {.claims = claims, .earlier = &pool->by_id, .list = list};
    pool->read_ms = clock_now_ms();
    bool ok = store_run(&claims->store,
                        xformat("SELECT id, beat, keep_ms, owner, host, job, node, amount, "
                                "pool_limit, %s - since_ms FROM %s WHERE pool = '%s' AND "
                                "ticket = 0 ORDER BY since_ms",
                                dialect->now_ms, dialect->claims, need->pool),
                        see, &review);
    map_free(ok ? &pool->by_id : &review.seen, free);
    if (ok)
        pool->by_id = review.seen;
    for (uint32_t i = 0; ok && i < pool->by_id.count; i++) {
        const struct sighting *sighting = map_value(&pool->by_id, i);
        const char *id = map_key(&pool->by_id, i);
        if (map_has(&claims->by_id, id) ||
            (!sighting->is_left_over && pool->read_ms - sighting->since_ms < sighting->keep_ms))
            continue;
        ok = rows_evict(claims, id, sighting->beat);
        *evicted = true;
    }
    return ok;
}

void holders_forget(struct claims *claims)
{
    map_free(&claims->sightings, free_pool);
}
