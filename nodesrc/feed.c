#include "nodesrc/feed.h"

#include "common/base/clock.h"
#include "common/base/hash.h"
#include "common/base/log.h"
#include "common/os/background.h"
#include "nodesrc/source.h"

#include <poll.h>

/* Fetches the due listings of one source, one after another. */
struct fetcher {
    struct feed *feed;
    const struct source *source;
    struct background *running;
    ARRAY(struct fetch) fetches; /* the thread's while it runs; afterwards, results to store */
    int64_t started_ms;
    bool refresh_asked;
};

struct feed {
    struct event_base *base;
    struct plan *plan;
    const struct times *retired;
    feed_callback *callback;
    void *context;
    struct timer *timer;
    struct fetcher *fetchers; /* by source */

    /* While building is set, its thread owns these three. */
    struct background *building;
    struct build build;
    struct listings listings;
    struct times retired_copy;

    bool outdated, freed;
    char *error;
    struct strings warnings;
};

static void advance(void *context);

static void run_fetches(void *context, int cancel_fd)
{
    struct fetcher *fetcher = context;
    for (size_t i = 0;
         i < fetcher->fetches.count && poll(&(struct pollfd){cancel_fd, POLLIN, 0}, 1, 0) == 0; i++)
        fetch_run(&fetcher->fetches.items[i], fetcher->source, cancel_fd);
}

static void on_fetched(void *context)
{
    struct fetcher *fetcher = context;
    fetcher->running = NULL;
    advance(fetcher->feed);
}

static void clear_fetches(struct fetcher *fetcher)
{
    for (size_t i = 0; i < fetcher->fetches.count; i++)
        fetch_free(&fetcher->fetches.items[i]);
    ARRAY_FREE(fetcher->fetches);
}

static void store_fetches(struct fetcher *fetcher, const struct map *listings)
{
    struct feed *feed = fetcher->feed;
    for (size_t i = 0; i < fetcher->fetches.count; i++) {
        struct fetch *fetch = &fetcher->fetches.items[i];
        struct listing *listing = map_get(listings, fetch->parent);
        if (!listing)
            continue;
        int64_t delay = fetcher->source->refresh_ms;
        listing->due_ms =
            clock_now_ms() +
            (fetch->error && feed->plan->retry_ms < delay ? feed->plan->retry_ms : delay);
        feed->outdated = fetch_store(fetch, listing) || feed->outdated;
    }
    clear_fetches(fetcher);
}

/* Returns when the next listing is due, if none is now. */
static int64_t start_fetches(struct fetcher *fetcher, const struct map *listings)
{
    int64_t next_due = CLOCK_NEVER;
    fetcher->started_ms = clock_now_ms();
    for (uint32_t i = 0; i < listings->count; i++) {
        const struct listing *listing = map_value(listings, i);
        if (listing->due_ms <= fetcher->started_ms || fetcher->refresh_asked)
            ARRAY_PUSH(fetcher->fetches, (struct fetch){.parent = xstrdup(map_key(listings, i))});
        else if (listing->due_ms < next_due)
            next_due = listing->due_ms;
    }
    fetcher->refresh_asked = false;
    if (fetcher->fetches.count)
        fetcher->running = background_start(fetcher->feed->base, run_fetches, on_fetched, fetcher);
    return next_due;
}

/* A script is killed at its timeout, but nothing can end a read of a folder on a dead mount. */
static int64_t overdue_ms(const struct fetcher *fetcher)
{
    double allowed = (double)(fetcher->source->timeout_ms + 1000) * (double)fetcher->fetches.count;
    return fetcher->running && allowed < 1e15 ? fetcher->started_ms + (int64_t)allowed
                                              : CLOCK_NEVER;
}

static char *find_error(const struct feed *feed)
{
    for (size_t i = 0; i < feed->listings.count; i++) {
        const struct map *listings = &feed->listings.by_source[i];
        if (clock_now_ms() >= overdue_ms(&feed->fetchers[i]))
            return xformat("%s: timed out, and has still not answered",
                           feed->fetchers[i].source->label);
        for (uint32_t j = 0; j < listings->count; j++) {
            const struct listing *listing = map_value(listings, j);
            if (listing->error)
                return xstrdup(listing->error);
        }
    }
    return feed->build.failed ? xstrdup(feed->build.error.text) : NULL;
}

/* Returns whether it changed. */
static bool update_error(struct feed *feed)
{
    char *error = find_error(feed);
    bool changed = strcmp(error ? error : "", feed->error ? feed->error : "") != 0;
    log_standing_error(&feed->error, error);
    free(error);
    return changed;
}

static void run_build(void *context, int cancel_fd)
{
    build_run(&((struct feed *)context)->build);
}

static void on_built(void *context)
{
    struct feed *feed = context;
    struct tree *tree = feed->build.tree;
    feed->building = NULL;
    if (feed->freed) {
        tree_free(tree);
    } else if (tree) {
        for (size_t i = 0; i < feed->build.warnings.count; i++)
            if (!strings_contain(&feed->warnings, feed->build.warnings.items[i]))
                log_warning("%s", feed->build.warnings.items[i]);
        strings_free(&feed->warnings);
        strings_add_all(&feed->warnings, &feed->build.warnings);
        update_error(feed);
        feed->callback(feed->context, feed, tree);
    }
    advance(feed);
}

static void free_when_idle(struct feed *feed)
{
    for (size_t i = 0; i < feed->listings.count; i++)
        if (feed->fetchers[i].running)
            return;
    for (size_t i = 0; i < feed->listings.count; i++)
        clear_fetches(&feed->fetchers[i]);
    free(feed->fetchers);
    listings_free(&feed->listings);
    times_free(&feed->retired_copy);
    strings_free(&feed->build.warnings);
    strings_free(&feed->warnings);
    timer_free(feed->timer);
    plan_free(feed->plan);
    free(feed->error);
    free(feed);
}

static int64_t sooner(int64_t left, int64_t right)
{
    return left < right ? left : right;
}

/* Returns when to look again. The wall clock may be set at any time, so that is each second. */
static int64_t check_time_nodes(struct feed *feed)
{
    if (feed->build.next_change == INT64_MAX)
        return CLOCK_NEVER;
    int64_t wall = clock_wall_ms();
    if (wall / 1000 >= feed->build.next_change || wall / 1000 < feed->build.now)
        feed->outdated = true;
    return clock_now_ms() + 1001 - wall % 1000;
}

/* Does whatever is due. Everything that changes the feed's state ends here. */
static void advance(void *context)
{
    struct feed *feed = context;
    if (feed->building)
        return;
    if (feed->freed) {
        free_when_idle(feed);
        return;
    }
    int64_t wake = check_time_nodes(feed);
    for (size_t i = 0; i < feed->listings.count; i++) {
        struct fetcher *fetcher = &feed->fetchers[i];
        if (!fetcher->running) {
            store_fetches(fetcher, &feed->listings.by_source[i]);
            wake = sooner(wake, start_fetches(fetcher, &feed->listings.by_source[i]));
        }
        if (overdue_ms(fetcher) > clock_now_ms())
            wake = sooner(wake, overdue_ms(fetcher));
    }
    timer_at(feed->timer, wake);
    if (feed->outdated) {
        feed->outdated = false;
        feed->build.now = clock_wall_ms() / 1000;
        times_copy(&feed->retired_copy, feed->retired);
        feed->building = background_start(feed->base, run_build, on_built, feed);
    } else if (update_error(feed)) {
        feed->callback(feed->context, feed, NULL);
    }
}

struct feed *feed_new(struct event_base *base, struct plan *plan, const struct times *retired,
                      feed_callback *callback, void *context)
{
    struct feed *feed = xcalloc(1, sizeof *feed);
    *feed = (struct feed){.base = base,
                          .plan = plan,
                          .retired = retired,
                          .callback = callback,
                          .context = context,
                          .outdated = true};
    feed->build = (struct build){.plan = plan,
                                 .listings = &feed->listings,
                                 .retired = &feed->retired_copy,
                                 .seed = random_seed(),
                                 .next_change = INT64_MAX};
    listings_init(&feed->listings, plan);
    feed->fetchers = xcalloc(plan->sources.count, sizeof *feed->fetchers);
    for (size_t i = 0; i < plan->sources.count; i++)
        feed->fetchers[i] = (struct fetcher){.feed = feed, .source = &plan->sources.items[i]};
    feed->timer = timer_new(base, advance, feed);
    timer_after(feed->timer, 0);
    return feed;
}

void feed_refresh(struct feed *feed)
{
    for (size_t i = 0; i < feed->plan->sources.count; i++)
        feed->fetchers[i].refresh_asked = true;
    timer_after(feed->timer, 0);
}

const char *feed_error(const struct feed *feed)
{
    return feed->error;
}

const struct strings *feed_warnings(const struct feed *feed)
{
    return &feed->warnings;
}

void feed_free(struct feed *feed)
{
    if (!feed)
        return;
    feed->freed = true;
    for (size_t i = 0; i < feed->plan->sources.count; i++)
        if (feed->fetchers[i].running)
            background_cancel(feed->fetchers[i].running);
    timer_at(feed->timer, CLOCK_NEVER);
    advance(feed);
}
