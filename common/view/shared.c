/* /v1/shared and its metrics: who holds each shared resource, and who waits, by the hosts' reports.
 */
#include "common/view/scope.h"

#include "common/base/clock.h"
#include "common/net/metrics.h"

enum { MOST_LISTED = 20, MOST_SERIES = 256 };

struct party {
    const struct member *member;
    const struct report_claim *claim;
};

struct parties {
    ARRAY(struct party) list;
    amount sum;
};

/* One resource in one scope. */
struct pool {
    struct party lowest; /* the one with the lowest limit */
    amount highest_limit;
    struct parties holders, waiters;
    bool is_wanted; /* by the job that was asked about */
};

static void free_pool(void *context)
{
    struct pool *pool = context;
    ARRAY_FREE(pool->holders.list);
    ARRAY_FREE(pool->waiters.list);
    free(pool);
}

static const char *or_empty(const char *text)
{
    return text ? text : "";
}

/* What a silent host last said is no guide: the store has since given its slots to others. */
static void add_member(struct map *pools, const struct member *member, const char *job)
{
    for (size_t i = 0;
         member->state == HOST_LIVE && member->report && i < member->report->shared.count; i++) {
        const struct report_claim *claim = &member->report->shared.items[i];
        char *key = xformat("%s\n%s", claim->resource, or_empty(claim->scope));
        struct pool *pool = map_slot(pools, key, sizeof *pool);
        struct parties *parties = claim->waiting ? &pool->waiters : &pool->holders;
        ARRAY_PUSH(parties->list, (struct party){member, claim});
        if (__builtin_add_overflow(parties->sum, claim->amount, &parties->sum))
            parties->sum = INT64_MAX;
        if (!pool->lowest.claim || claim->limit < pool->lowest.claim->limit)
            pool->lowest = (struct party){member, claim};
        if (claim->limit > pool->highest_limit)
            pool->highest_limit = claim->limit;
        pool->is_wanted = pool->is_wanted || !job || strcmp(or_empty(claim->job), job) == 0;
        free(key);
    }
}

static const char *host_of(struct party party)
{
    return party.claim->host ? party.claim->host : party.member->name;
}

static int64_t seconds_of(const struct party *party)
{
    return party->claim->for_sec + (clock_now_ms() - party->member->heard_ms) / 1000;
}

static int longest_first(const void *left, const void *right)
{
    const struct party *first = left, *second = right;
    if (first->claim->for_sec != second->claim->for_sec)
        return first->claim->for_sec > second->claim->for_sec ? -1 : 1;
    return strcmp(host_of(*first), host_of(*second));
}

static void write_parties(struct json *list, struct parties *parties)
{
    ARRAY_SORT(parties->list, longest_first);
    for (size_t i = 0; i < parties->list.count && i < MOST_LISTED; i++) {
        const struct party *party = &parties->list.items[i];
        struct json *object = json_add_object(list, NULL);
        json_add_string(object, "host", host_of(*party));
        json_add_string(object, "job", or_empty(party->claim->job));
        json_add_string(object, "node", or_empty(party->claim->node));
        json_add_amount(object, "amount", party->claim->amount);
        json_add_integer(object, "for_sec", seconds_of(party));
    }
}

static void write_pool(struct json *object, struct pool *pool)
{
    const struct report_claim *lowest = pool->lowest.claim;
    json_add_string(object, "resource", lowest->resource);
    json_add_string(object, "scope", or_empty(lowest->scope));
    json_add_amount(object, "limit", lowest->limit);
    json_add_amount(object, "highest_limit", pool->highest_limit);
    json_add_string(object, "lowered_by",
                    lowest->limit < pool->highest_limit ? host_of(pool->lowest) : NULL);
    json_add_amount(object, "used", pool->holders.sum);
    json_add_amount(object, "wanted", pool->waiters.sum);
    json_add_integer(object, "holder_count", (int64_t)pool->holders.list.count);
    json_add_integer(object, "waiter_count", (int64_t)pool->waiters.list.count);
    write_parties(json_add_array(object, "holders"), &pool->holders);
    write_parties(json_add_array(object, "waiters"), &pool->waiters);
}

/* Those that somebody waits for come first, and then those of the whole fleet. */
static int most_telling_first(const void *left, const void *right)
{
    const struct entry *first = left, *second = right;
    const struct pool *one = first->value, *other = second->value;
    if (!one->waiters.list.count != !other->waiters.list.count)
        return one->waiters.list.count ? -1 : 1;
    bool is_whole = !*or_empty(one->lowest.claim->scope);
    if (is_whole != !*or_empty(other->lowest.claim->scope))
        return is_whole ? -1 : 1;
    return strcmp(first->key, second->key);
}

static struct entry *list_pools(const struct map *pools)
{
    struct entry *entries = entries_by_key(pools);
    if (pools->count)
        qsort(entries, pools->count, sizeof *entries, most_telling_first);
    return entries;
}

struct json *view_shared(const struct view *view, struct http_request *request, struct roll *roll)
{
    const char *job = http_parameter(request, "job");
    struct page page;
    struct map pools = {0};
    if (!http_page(request, &page) || (job && !view_check_job(view, request, job)))
        return NULL;
    for (size_t i = 0; i < view->count; i++)
        add_member(&pools, view->hosts[i], job);
    struct json *reply = view_new_reply(view->totals);
    struct json *list = json_add_array(reply, "shared");
    struct entry *entries = list_pools(&pools);
    for (uint32_t i = 0; i < pools.count; i++)
        if (((struct pool *)entries[i].value)->is_wanted && page_takes_next(&page))
            write_pool(json_add_object(list, NULL), entries[i].value);
    json_add_integer(reply, "total", page.total);
    free(entries);
    map_free(&pools, free_pool);
    return reply;
}

void view_shared_metrics(const struct view *view, struct buf *out)
{
    static const char *const families[][2] = {
        {"bistro_shared_used", "How much of a shared resource the tasks hold."},
        {"bistro_shared_limit", "The lowest limit that a host has for a shared resource."},
        {"bistro_shared_highest_limit", "The highest limit that a host has for it."},
        {"bistro_shared_waiters", "Tasks that are in line for a shared resource."},
    };
    struct map pools = {0};
    for (size_t i = 0; i < view->count; i++)
        add_member(&pools, view->hosts[i], NULL);
    struct entry *entries = list_pools(&pools);
    for (size_t family = 0; family < COUNT_OF(families); family++) {
        metrics_family(out, families[family][0], families[family][1]);
        for (uint32_t i = 0; i < pools.count && i < MOST_SERIES; i++) {
            const struct pool *pool = entries[i].value;
            const struct report_claim *lowest = pool->lowest.claim;
            const amount values[] = {pool->holders.sum, lowest->limit, pool->highest_limit,
                                     (amount)pool->waiters.list.count * AMOUNT_ONE};
            metrics_sample(out, families[family][0], (double)values[family] / AMOUNT_ONE,
                           "resource", lowest->resource, "scope", or_empty(lowest->scope), NULL);
        }
    }
    free(entries);
    map_free(&pools, free_pool);
}
