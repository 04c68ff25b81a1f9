#include "nodesrc/feed.h"

#include "common/base/clock.h"
#include "common/base/hash.h"
#include "common/base/log.h"
#include "common/os/background.h"
#include "nodesrc/fetcher.h"

enum {
    /* How long a tree waits for listings that have not answered, before it goes without them. */
    PATIENCE_MS = 2000,
    /* While answers keep coming, this long passes between trees. */
    BUILD_GAP_MS = 2000,
};

struct feed_source {
    struct fetcher *fetcher;
    int64_t due_ms;       /* no listing is due before this */
    struct map ask_again; /* parents whose fetch had begun when a refresh was asked for */
};

struct feed {
    struct event_base *base;
    struct plan *plan;
    struct feed_options options;
    struct timer *timer;
    struct feed_source *sources;

    /* While building is set, its thread owns the next two, and the listings must not change. */
    struct background *building;
    struct build build;
    struct times retired;
    struct listings listings;

    bool outdated;    /* a listing has changed since the latest build began */
    bool build_now;   /* and there is a reason not to wait for more */
    bool refresh_due; /* feed_refresh() has been called */
    bool errors_changed, cannot_build, waiting, withholding, freed;
    int64_t built_ms;
    int64_t patient_until_ms; /* 0 unless it is waiting */
    char *error;
    struct map bad_names; /* these two are of the latest tree */
    struct strings warnings;
};

static void advance(void *context);

static int64_t sooner(int64_t left, int64_t right)
{
    return left < right ? left : right;
}

static void store_result(struct feed *feed, size_t index, struct fetch *fetch)
{
    struct feed_source *source = &feed->sources[index];
    struct listing *listing =
        map_get(&feed->listings.by_source.items[index].by_parent, fetch->parent);
    bool again = map_has(&source->ask_again, fetch->parent);
    map_remove(&source->ask_again, fetch->parent);
    if (!listing)
        return;
    int64_t delay = feed->plan->sources.items[index].refresh_ms;
    if (fetch->error)
        delay = sooner(delay, feed->plan->retry_ms);
    listing->as_of_ms = listing->asked_ms;
    listing->due_ms = again ? 0 : clock_now_ms() + delay;
    source->due_ms = sooner(source->due_ms, listing->due_ms);
    feed->errors_changed = feed->errors_changed || fetch->error || listing->error;
    feed->outdated = fetch_store(fetch, listing) || feed->outdated;
}

static void collect_results(struct feed *feed, size_t index)
{
    fetch_list results = {0};
    fetcher_collect(feed->sources[index].fetcher, &results);
    for (size_t i = 0; i < results.count; i++) {
        store_result(feed, index, &results.items[i]);
        fetch_free(&results.items[i]);
    }
    ARRAY_FREE(results);
}

static void ask_for_due_listings(struct feed *feed, size_t index)
{
    /* Listings that are nearly due go along, so that they keep coming in rounds. */
    int64_t soon = clock_now_ms() + feed->plan->sources.items[index].refresh_ms / 20;
    struct feed_source *source = &feed->sources[index];
    const struct map *listings = &feed->listings.by_source.items[index].by_parent;
    source->due_ms = CLOCK_NEVER;
    for (uint32_t i = 0; i < listings->count; i++) {
        struct listing *listing = map_value(listings, i);
        if (feed->refresh_due || listing->due_ms <= (listing->error ? clock_now_ms() : soon)) {
            listing->due_ms = CLOCK_NEVER;
            if (fetcher_ask(source->fetcher, map_key(listings, i), listing->slow))
                listing->asked_ms = clock_now_ms();
            else if (feed->refresh_due)
                map_add(&source->ask_again, map_key(listings, i));
        }
        source->due_ms = sooner(source->due_ms, listing->due_ms);
    }
}

/* Returns when the next listing is due. */
static int64_t tend_sources(struct feed *feed, bool *busy)
{
    int64_t wake = CLOCK_NEVER;
    for (size_t i = 0; i < feed->plan->sources.count; i++) {
        collect_results(feed, i);
        if (feed->refresh_due || feed->sources[i].due_ms <= clock_now_ms()) {
            ask_for_due_listings(feed, i);
            collect_results(feed, i);
        }
        wake = sooner(wake, feed->sources[i].due_ms);
        *busy = *busy || fetcher_is_busy(feed->sources[i].fetcher);
    }
    feed->refresh_due = false;
    return wake;
}

/* Returns whether it changed. */
static bool update_error(struct feed *feed)
{
    struct strings first = {0};
    size_t count = build_collect_errors(&feed->build, 1, &first);
    char *error = count > 1 ? xformat("%s (and %zu more such errors)", first.items[0], count - 1)
                  : count   ? xstrdup(first.items[0])
                            : NULL;
    bool changed = strcmp(error ? error : "", feed->error ? feed->error : "") != 0;
    log_standing_error(&feed->error, error);
    feed->errors_changed = false;
    strings_free(&first);
    free(error);
    return changed;
}

static bool has_silent_new_source(const struct feed *feed)
{
    for (size_t i = 0; i < feed->listings.by_source.count; i++) {
        const struct source_listings *source = &feed->listings.by_source.items[i];
        bool silent = !source->inherited && source->by_parent.count;
        for (uint32_t j = 0; silent && j < source->by_parent.count; j++)
            silent = !((const struct listing *)map_value(&source->by_parent, j))->known;
        if (silent)
            return true;
    }
    return false;
}

static void deliver(struct feed *feed, struct tree *tree)
{
    for (size_t i = 0; i < feed->build.warnings.count; i++)
        if (!strings_contain(&feed->warnings, feed->build.warnings.items[i]))
            log_warning("%s", feed->build.warnings.items[i]);
    strings_free(&feed->warnings);
    strings_add_all(&feed->warnings, &feed->build.warnings);
    map_free(&feed->bad_names, free);
    for (uint32_t i = 0; i < feed->build.bad_names.count; i++)
        map_put(&feed->bad_names, map_key(&feed->build.bad_names, i),
                xstrdup(map_value(&feed->build.bad_names, i)));
    feed->options.on_probation = false;
    feed->options.callback(feed->options.context, feed, tree);
}

static void run_build(void *context, int cancel_fd)
{
    build_run(&((struct feed *)context)->build);
}

static void conclude_build(struct feed *feed, struct tree *tree)
{
    for (size_t i = 0; i < feed->build.wanted.count; i++)
        feed->sources[feed->build.wanted.items[i].source].due_ms = 0;
    build_update_listings(&feed->build, &feed->listings);
    feed->built_ms = clock_now_ms();
    feed->cannot_build = feed->build.failed;
    feed->waiting = feed->build.waiting && !feed->build.failed;
    feed->withholding = feed->waiting && !tree;
    if (!feed->waiting)
        feed->patient_until_ms = 0;
    else if (!feed->patient_until_ms)
        feed->patient_until_ms = feed->built_ms + PATIENCE_MS;
    update_error(feed);
    if (tree && !(feed->options.on_probation && has_silent_new_source(feed))) {
        deliver(feed, tree);
    } else {
        tree_free(tree);
        feed->options.callback(feed->options.context, feed, NULL);
    }
}

static void on_built(void *context)
{
    struct feed *feed = context;
    feed->building = NULL;
    if (feed->freed)
        tree_free(feed->build.tree);
    else
        conclude_build(feed, feed->build.tree);
    feed->build.tree = NULL;
    advance(feed);
}

static void start_build(struct feed *feed)
{
    feed->outdated = feed->build_now = false;
    feed->build.now = clock_wall_ms() / 1000;
    feed->build.patient = !feed->patient_until_ms || clock_now_ms() < feed->patient_until_ms;
    const struct past *past = feed->options.past;
    times_copy(&feed->retired, &past->retired);
    feed->build.accounted_until = past->plan_hash == feed->plan->hash ? past->accounted_until : 0;
    feed->building = background_start(feed->base, run_build, on_built, feed);
}

/* Returns when to look again. The wall clock may be set at any time, so that is each second. */
static int64_t check_time_nodes(struct feed *feed)
{
    if (feed->build.next_change == INT64_MAX)
        return CLOCK_NEVER;
    int64_t wall = clock_wall_ms();
    if (wall / 1000 >= feed->build.next_change || wall / 1000 < feed->build.now)
        feed->build_now = true;
    return clock_now_ms() + 1001 - wall % 1000;
}

/* When the next build is due. busy says that more answers are about to come. */
static int64_t next_build_ms(const struct feed *feed, bool busy)
{
    if (feed->build_now || (feed->outdated && !busy))
        return 0;
    return sooner(feed->outdated ? feed->built_ms + BUILD_GAP_MS : CLOCK_NEVER,
                  feed->withholding ? feed->patient_until_ms : CLOCK_NEVER);
}

static void free_when_idle(struct feed *feed)
{
    bool idle = !feed->building;
    for (size_t i = 0; i < feed->plan->sources.count; i++)
        idle = fetcher_stop(feed->sources[i].fetcher) && idle;
    if (!idle)
        return;
    for (size_t i = 0; i < feed->plan->sources.count; i++) {
        fetcher_free(feed->sources[i].fetcher);
        map_free(&feed->sources[i].ask_again, NULL);
    }
    free(feed->sources);
    listings_free(&feed->listings);
    times_free(&feed->retired);
    build_clear(&feed->build);
    map_free(&feed->bad_names, free);
    strings_free(&feed->warnings);
    timer_free(feed->timer);
    plan_free(feed->plan);
    free(feed->error);
    free(feed);
}

/* Does whatever is due. Everything that changes the feed's state ends here. */
static void advance(void *context)
{
    struct feed *feed = context;
    if (feed->freed) {
        free_when_idle(feed);
        return;
    }
    if (feed->building)
        return;
    bool busy = false;
    int64_t wake = sooner(check_time_nodes(feed), tend_sources(feed, &busy));
    int64_t build_ms = next_build_ms(feed, busy);
    timer_at(feed->timer, sooner(wake, build_ms));
    if (build_ms <= clock_now_ms())
        start_build(feed);
    else if (feed->errors_changed && update_error(feed))
        feed->options.callback(feed->options.context, feed, NULL);
}

struct feed *feed_new(struct event_base *base, struct plan *plan, struct feed_options options)
{
    struct feed *feed = xcalloc(1, sizeof *feed);
    *feed = (struct feed){
        .base = base, .plan = plan, .options = options, .build_now = true, .waiting = true};
    feed->build = (struct build){.plan = plan,
                                 .listings = &feed->listings,
                                 .retired = &feed->retired,
                                 .seed = random_seed(),
                                 .next_change = INT64_MAX};
    listings_init(&feed->listings, plan, options.earlier, options.trusted);
    feed->sources = xcalloc(plan->sources.count, sizeof *feed->sources);
    for (size_t i = 0; i < plan->sources.count; i++)
        feed->sources[i].fetcher =
            fetcher_new(base, &plan->sources.items[i], (struct callback){advance, feed});
    feed->timer = timer_new(base, advance, feed);
    timer_after(feed->timer, 0);
    return feed;
}

void feed_refresh(struct feed *feed)
{
    feed->refresh_due = true;
    timer_within(feed->timer, 0);
}

const char *feed_error(const struct feed *feed)
{
    return feed->error;
}

const char *feed_parent_error(const struct feed *feed, const char *parent)
{
    for (size_t i = 0; i < feed->listings.by_source.count; i++) {
        const struct listing *listing =
            map_get(&feed->listings.by_source.items[i].by_parent, parent);
        if (listing && listing->error)
            return listing->error;
    }
    return map_get(&feed->bad_names, parent);
}

const char *feed_failure(const struct feed *feed, struct feed_interest interest)
{
    for (size_t i = 0; feed->error && i < feed->listings.by_source.count; i++) {
        const struct map *listings = &feed->listings.by_source.items[i].by_parent;
        for (uint32_t j = 0; j < listings->count; j++) {
            const struct listing *listing = map_value(listings, j);
            if (listing->error && interest.includes(interest.context, map_key(listings, j)))
                return listing->error;
        }
    }
    return NULL;
}

int64_t feed_as_of_ms(const struct feed *feed, const struct feed_interest *interest)
{
    int64_t oldest =
        feed->building || feed->outdated || feed->withholding || !feed->built_ms ? 0 : CLOCK_NEVER;
    for (size_t i = 0; oldest && i < feed->listings.by_source.count; i++) {
        const struct map *listings = &feed->listings.by_source.items[i].by_parent;
        for (uint32_t j = 0; j < listings->count; j++) {
            const struct listing *listing = map_value(listings, j);
            if (!listing->error && listing->as_of_ms < oldest &&
                (!interest || interest->includes(interest->context, map_key(listings, j))))
                oldest = listing->as_of_ms;
        }
    }
    return oldest;
}

bool feed_is_waiting(const struct feed *feed)
{
    return feed->waiting;
}

bool feed_cannot_build(const struct feed *feed)
{
    return feed->cannot_build;
}

const struct strings *feed_warnings(const struct feed *feed)
{
    return &feed->warnings;
}

const struct listings *feed_listings(const struct feed *feed)
{
    return &feed->listings;
}

void feed_free(struct feed *feed)
{
    if (!feed)
        return;
    feed->freed = true;
    timer_at(feed->timer, CLOCK_NEVER);
    advance(feed);
}
