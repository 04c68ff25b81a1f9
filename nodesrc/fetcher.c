#include "nodesrc/fetcher.h"

#include "common/base/clock.h"
#include "common/os/background.h"

#include <poll.h>

enum {
    SLOW_MS = 1000,
    LOOK_EVERY_MS = 250,
    /* A server that hangs gets no more connections from one source than this. */
    MOST_LANES = 8,
    /* Parents that were slow before leave the other lanes free. */
    MOST_SLOW_LANES = 4,
    /* A script is killed at its timeout, but nothing can end a read of a folder on a dead mount.
     * Such a lane is written off, up to this many. */
    MOST_OVERDUE_LANES = 64,
    OVERDUE_AFTER_TIMEOUT_MS = 5000,
};

enum queue_kind { QUICK, SLOW, QUEUE_KINDS };

struct queue {
    struct strings parents;
    size_t next;
};

/* A thread that takes one fetch after another from a queue. */
struct lane {
    struct fetcher *fetcher;
    enum queue_kind kind;
    struct background *thread;
    /* Under the lock. */
    const char *parent; /* NULL between fetches */
    int64_t started_ms;
    bool passed;  /* it was slow, and another lane has taken over its queue */
    bool overdue; /* and that has been reported */
};

struct fetcher {
    struct event_base *base;
    const struct source *source;
    struct callback changed;
    struct timer *timer;
    struct map asked; /* a set of parents */
    ARRAY(struct lane *) lanes;
    bool busy;

    pthread_mutex_t lock;
    struct queue queues[QUEUE_KINDS];
    fetch_list finished;
};

static bool is_empty(const struct queue *queue)
{
    return queue->next == queue->parents.count;
}

static void clear(struct queue *queue)
{
    strings_free(&queue->parents);
    queue->next = 0;
}

/* The caller owns the name. */
static char *pop(struct queue *queue)
{
    char *parent = queue->parents.items[queue->next];
    queue->parents.items[queue->next++] = NULL;
    if (is_empty(queue))
        clear(queue);
    return parent;
}

static void run_lane(void *context, int cancel_fd)
{
    struct lane *lane = context;
    struct fetcher *fetcher = lane->fetcher;
    struct queue *queue = &fetcher->queues[lane->kind];
    pthread_mutex_lock(&fetcher->lock);
    while (!is_empty(queue) && !lane->passed &&
           poll(&(struct pollfd){cancel_fd, POLLIN, 0}, 1, 0) == 0) {
        struct fetch fetch = {.parent = pop(queue)};
        lane->parent = fetch.parent;
        lane->started_ms = clock_now_ms();
        pthread_mutex_unlock(&fetcher->lock);
        fetch_run(&fetch, fetcher->source, cancel_fd);
        pthread_mutex_lock(&fetcher->lock);
        fetch.slow = clock_now_ms() - lane->started_ms >= SLOW_MS;
        lane->parent = NULL;
        ARRAY_PUSH(fetcher->finished, fetch);
    }
    pthread_mutex_unlock(&fetcher->lock);
}

static void on_lane_ended(void *context)
{
    struct lane *lane = context;
    struct fetcher *fetcher = lane->fetcher;
    size_t index = 0;
    while (fetcher->lanes.items[index] != lane)
        index++;
    fetcher->lanes.items[index] = fetcher->lanes.items[--fetcher->lanes.count];
    free(lane);
    callback_run(fetcher->changed);
}

static void start_lane(struct fetcher *fetcher, enum queue_kind kind)
{
    struct lane *lane = xcalloc(1, sizeof *lane);
    *lane = (struct lane){.fetcher = fetcher, .kind = kind};
    ARRAY_PUSH(fetcher->lanes, lane);
    lane->thread = background_start(fetcher->base, run_lane, on_lane_ended, lane);
}

static void add_failure(const struct fetcher *fetcher, fetch_list *results, char *parent,
                        const char *cause)
{
    struct fetch fetch = {.parent = parent, .slow = true};
    fetch_fail(&fetch, fetcher->source, cause);
    ARRAY_PUSH(*results, fetch);
}

struct census {
    size_t working[QUEUE_KINDS], overdue;
    bool brisk; /* some lane is not slow */
};

static struct census review_lanes(struct fetcher *fetcher, fetch_list *results)
{
    struct census census = {0};
    for (size_t i = 0; i < fetcher->lanes.count; i++) {
        struct lane *lane = fetcher->lanes.items[i];
        int64_t spent_ms = lane->parent ? clock_now_ms() - lane->started_ms : 0;
        lane->passed = lane->passed || spent_ms >= SLOW_MS;
        if (!lane->overdue && spent_ms - OVERDUE_AFTER_TIMEOUT_MS >= fetcher->source->timeout_ms) {
            lane->overdue = true;
            add_failure(fetcher, results, xstrdup(lane->parent),
                        "timed out, and has still not answered");
        }
        census.brisk = census.brisk || !lane->passed;
        ++*(lane->overdue ? &census.overdue : &census.working[lane->kind]);
    }
    return census;
}

static void fail_queues(struct fetcher *fetcher)
{
    for (int kind = 0; kind < QUEUE_KINDS; kind++)
        while (!is_empty(&fetcher->queues[kind]))
            add_failure(fetcher, &fetcher->finished, pop(&fetcher->queues[kind]),
                        "not tried, because too many other listings have never answered");
}

void fetcher_collect(struct fetcher *fetcher, fetch_list *results)
{
    pthread_mutex_lock(&fetcher->lock);
    struct census census = review_lanes(fetcher, results);
    if (census.overdue >= MOST_OVERDUE_LANES)
        fail_queues(fetcher);
    enum queue_kind kind = is_empty(&fetcher->queues[QUICK]) ? SLOW : QUICK;
    bool starts = !census.brisk && !is_empty(&fetcher->queues[kind]) &&
                  census.working[QUICK] + census.working[SLOW] < MOST_LANES &&
                  (kind == QUICK || census.working[SLOW] < MOST_SLOW_LANES);
    for (size_t i = 0; i < fetcher->finished.count; i++) {
        map_remove(&fetcher->asked, fetcher->finished.items[i].parent);
        ARRAY_PUSH(*results, fetcher->finished.items[i]);
    }
    ARRAY_FREE(fetcher->finished);
    pthread_mutex_unlock(&fetcher->lock);
    if (starts)
        start_lane(fetcher, kind);
    fetcher->busy = starts || census.brisk;
    if (fetcher->lanes.count > census.overdue)
        timer_within(fetcher->timer, LOOK_EVERY_MS);
    else
        timer_at(fetcher->timer, CLOCK_NEVER);
    if (!fetcher->asked.count)
        map_free(&fetcher->asked, NULL);
}

struct fetcher *fetcher_new(struct event_base *base, const struct source *source,
                            struct callback changed)
{
    struct fetcher *fetcher = xcalloc(1, sizeof *fetcher);
    *fetcher = (struct fetcher){.base = base,
                                .source = source,
                                .changed = changed,
                                .timer = timer_new(base, changed.function, changed.context)};
    pthread_mutex_init(&fetcher->lock, NULL);
    return fetcher;
}

bool fetcher_ask(struct fetcher *fetcher, const char *parent, bool was_slow)
{
    if (map_has(&fetcher->asked, parent))
        return false;
    map_add(&fetcher->asked, parent);
    pthread_mutex_lock(&fetcher->lock);
    strings_add(&fetcher->queues[was_slow ? SLOW : QUICK].parents, parent);
    pthread_mutex_unlock(&fetcher->lock);
    return true;
}

bool fetcher_is_busy(const struct fetcher *fetcher)
{
    return fetcher->busy;
}

bool fetcher_stop(struct fetcher *fetcher)
{
    timer_at(fetcher->timer, CLOCK_NEVER);
    for (size_t i = 0; i < fetcher->lanes.count; i++)
        background_cancel(fetcher->lanes.items[i]->thread);
    return !fetcher->lanes.count;
}

void fetcher_free(struct fetcher *fetcher)
{
    for (int kind = 0; kind < QUEUE_KINDS; kind++)
        clear(&fetcher->queues[kind]);
    for (size_t i = 0; i < fetcher->finished.count; i++)
        fetch_free(&fetcher->finished.items[i]);
    ARRAY_FREE(fetcher->finished);
    ARRAY_FREE(fetcher->lanes);
    map_free(&fetcher->asked, NULL);
    timer_free(fetcher->timer);
    pthread_mutex_destroy(&fetcher->lock);
    free(fetcher);
}
