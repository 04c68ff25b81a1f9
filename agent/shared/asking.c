/* Asks for leases for the tasks that the scheduler chooses, and starts them when they are granted.
 */
#include "agent/shared/internal.h"

#include "common/base/clock.h"

enum {
    MOST_ASKS = 16,    /* of one job, each under a node that another host is working on */
    EARMARK_MS = 1000, /* how long local resources are kept for the store's first answer */
};

static const struct job *job_named(const struct leases *leases, const char *name)
{
    return config_find_job(catalog_config(leases->parts.catalog), name);
}

const struct json *ask_need(const struct ask *ask)
{
    const struct json *need = json_first(json_get(ask->terms, "needs"));
    for (int64_t index = json_get_integer(ask->answer, "need", 0); index > 0 && need->next; index--)
        need = need->next;
    return need;
}

bool ask_is_infeasible(const struct ask *ask)
{
    return json_get(ask->answer, "lowered_by") &&
           terms_amount(ask_need(ask), "amount") > terms_amount(ask->answer, "limit");
}

/* Whether any other task of the job would only wait behind this one. */
static bool speaks_for_the_job(const struct ask *ask)
{
    return !ask->until_ms && (!ask->answer || !json_get_bool(ask_need(ask), "per_level", false));
}

static void set_bars(struct leases *leases, const char *job, const struct queue *queue)
{
    uint32_t nodes[MOST_ASKS + 1];
    size_t count = 0;
    bool bars_all = leases->failure || queue->asks.count >= MOST_ASKS;
    for (size_t i = 0; i < queue->asks.count; i++) {
        bars_all = bars_all || speaks_for_the_job(&queue->asks.items[i]);
        if (!queue->asks.items[i].until_ms)
            nodes[count++] = queue->asks.items[i].gate;
    }
    if (bars_all)
        nodes[count++] = 0;
    sched_bar(leases->parts.sched, sched_find_job(leases->parts.sched, job), nodes, count);
}

static void end_earmark(struct leases *leases, struct ask *ask)
{
    if (ask->earmark)
        sched_end_earmark(leases->parts.sched, ask->earmark);
    ask->earmark = NULL;
}

/* Returns its terms. */
static struct json *remove_ask(struct leases *leases, struct queue *queue, size_t index)
{
    struct ask *ask = &queue->asks.items[index];
    struct json *terms = ask->terms;
    end_earmark(leases, ask);
    json_free(ask->answer);
    memmove(ask, ask + 1, (--queue->asks.count - index) * sizeof *ask);
    return terms;
}

static void withdraw(struct leases *leases, struct queue *queue, size_t index)
{
    const struct ask *ask = &queue->asks.items[index];
    int64_t ticket =
        json_get_integer(ask->answer, "ticket", json_get_integer(ask->terms, "ticket", 0));
    if (ticket && (!queue->ticket || ticket < queue->ticket))
        queue->ticket = ticket;
    leases_drop(leases, remove_ask(leases, queue, index));
}

void asking_withdraw_all(struct leases *leases)
{
    for (uint32_t i = 0; i < leases->queues.count; i++) {
        struct queue *queue = map_value(&leases->queues, i);
        while (queue->asks.count)
            withdraw(leases, queue, 0);
    }
}

void asking_hear(struct leases *leases, const struct json *event)
{
    for (uint32_t i = 0; i < leases->queues.count; i++) {
        struct queue *queue = map_value(&leases->queues, i);
        for (struct ask *ask = queue->asks.items;
             ask && ask < queue->asks.items + queue->asks.count; ask++) {
            if (strcmp(terms_id(ask->terms), terms_id(event)) != 0)
                continue;
            json_free(ask->answer);
            ask->answer = json_add_copy(NULL, NULL, event);
            ask->until_ms = json_get_integer(event, "until_ms", 0);
            callback_run(leases->parts.wake);
        }
    }
}

static bool keeps_earmark(struct leases *leases, const struct queue *queue, const struct ask *ask)
{
    if (ask->until_ms)
        return true;
    if (leases->failure || ask_is_infeasible(ask) || !speaks_for_the_job(ask))
        return false;
    int64_t left_ms = ask->answer ? 0 : ask->asked_ms + EARMARK_MS - clock_now_ms();
    if (left_ms > 0)
        timer_within(leases->earmark_timer, left_ms);
    return left_ms > 0 || queue->insists;
}

/* A grant that has spent half its lease on the way would run out before it could be renewed. */
static bool is_stale(const struct ask *ask)
{
    return ask->until_ms &&
           ask->until_ms - clock_now_ms() < json_get_integer(ask->terms, "lease_ms", 0) / 2;
}

void leases_review(struct leases *leases, bool gates_are_open)
{
    struct sched *sched = leases->parts.sched;
    for (uint32_t i = 0; i < leases->queues.count; i++) {
        const char *name = map_key(&leases->queues, i);
        struct queue *queue = map_value(&leases->queues, i);
        const struct sched_job *job = sched_find_job(sched, name);
        if (!job || !job_named(leases, name)->shared.count)
            continue;
        queue->insists = queue->insists || (queue->asks.count && !gates_are_open);
        for (size_t j = queue->asks.count; j-- > 0;) {
            struct ask *ask = &queue->asks.items[j];
            if (!gates_are_open || !sched_wants_to_start(sched, job, ask->leaf) || is_stale(ask))
                withdraw(leases, queue, j);
            else if (!keeps_earmark(leases, queue, ask))
                end_earmark(leases, ask);
        }
        set_bars(leases, name, queue);
    }
}

struct run *leases_next_run(struct leases *leases)
{
    struct sched *sched = leases->parts.sched;
    int64_t places_taken = tasks_process_count(leases->parts.tasks);
    for (uint32_t i = 0; i < leases->queues.count; i++) {
        struct queue *queue = map_value(&leases->queues, i);
        for (size_t j = 0; j < queue->asks.count; j++) {
            struct ask *ask = &queue->asks.items[j];
            places_taken += ask->earmark && !ask->until_ms;
            if (!ask->until_ms)
                continue;
            end_earmark(leases, ask);
            struct run *run = sched_start_at(
                sched, sched_find_job(sched, map_key(&leases->queues, i)), ask->leaf);
            if (run)
                return run;
        }
    }
    return places_taken < catalog_config(leases->parts.catalog)->daemon.max_running_tasks
               ? sched_next(sched, clock_now_ms())
               : NULL;
}

static bool is_on_path(const struct tree *tree, uint32_t node, const struct run *run)
{
    for (; node; node = tree->nodes[node].parent)
        if (strcmp(tree_name(tree, node), run->path.items[tree->nodes[node].level]) != 0)
            return false;
    return true;
}

/* Of the replicas of a new run's node, the one that it was started on. */
static uint32_t leaf_of(const struct tree *tree, const struct run *run)
{
    uint32_t leaf = tree_find(tree, (unsigned)run->path.count - 1, run_node(run));
    while (!is_on_path(tree, leaf, run))
        leaf = tree_next_replica(tree, leaf);
    return leaf;
}

static void ask_for(struct leases *leases, const struct job *job, struct queue *queue,
                    struct run *run, uint32_t gate)
{
    struct ask ask = {.terms = terms_new(job, run),
                      .leaf = leaf_of(catalog_tree(leases->parts.catalog), run),
                      .gate = gate,
                      .earmark = run,
                      .asked_ms = clock_now_ms()};
    if (queue->ticket)
        json_add_integer(ask.terms, "ticket", queue->ticket);
    queue->ticket = 0;
    ARRAY_PUSH(queue->asks, ask);
    leases_send(leases, "want", ask.terms);
    timer_within(leases->earmark_timer, EARMARK_MS);
}

/* A grant serves any task that needs the same pools, and not only the one that asked. */
static bool fits_run(const struct ask *ask, const struct job *job, const struct run *run)
{
    struct json *terms = terms_new(job, run);
    terms_subtract(terms, ask->terms);
    bool fits = !json_first(json_get(terms, "needs"));
    json_free(terms);
    return fits;
}

bool leases_admit(struct leases *leases, struct run *run, struct task_lease *terms)
{
    const struct job *job = job_named(leases, sched_job_name(run->job));
    *terms = (struct task_lease){0};
    if (!job->shared.count)
        return true;
    struct queue *queue = map_slot(&leases->queues, job->spec.name, sizeof *queue);
    size_t index = 0;
    while (index < queue->asks.count &&
           !(queue->asks.items[index].until_ms && fits_run(&queue->asks.items[index], job, run)))
        index++;
    bool is_granted = index < queue->asks.count;
    if (is_granted) {
        const struct ask *ask = &queue->asks.items[index];
        *terms = (struct task_lease){json_get_integer(ask->answer, "fence", 0), ask->until_ms};
        leases->admitted =
            (struct lease){.terms = remove_ask(leases, queue, index), .until_ms = terms->until_ms};
        queue->insists = false;
    } else {
        /* The narrowest resource comes first. */
        unsigned level = job->shared.items[0].resource->level;
        sched_earmark(leases->parts.sched, run);
        if (leases->failure)
            sched_end_earmark(leases->parts.sched, run);
        else
            ask_for(leases, job, queue, run,
                    tree_find(catalog_tree(leases->parts.catalog), level, run->path.items[level]));
    }
    set_bars(leases, job->spec.name, queue);
    return is_granted;
}

void leases_note_start(struct leases *leases, struct task *task)
{
    struct lease lease = leases->admitted;
    leases->admitted = (struct lease){0};
    lease.task = task;
    if (lease.terms && !task) {
        leases_drop(leases, lease.terms);
    } else if (lease.terms) {
        holding_add(leases, lease);
        if (strcmp(json_get_string(lease.terms, "node", ""), task_node(task)) != 0) {
            terms_set_node(lease.terms, task_node(task));
            leases_send(leases, "hold", lease.terms);
        }
    }
}

void leases_settle(struct leases *leases, bool drained)
{
    for (uint32_t i = 0; drained && i < leases->queues.count; i++) {
        struct queue *queue = map_value(&leases->queues, i);
        for (size_t j = queue->asks.count; j-- > 0;) {
            if (!queue->asks.items[j].until_ms)
                continue;
            withdraw(leases, queue, j);
            queue->insists = true;
            callback_run(leases->parts.wake);
        }
    }
    leases_send_drops(leases);
}

/* Its asks have been withdrawn. */
void queue_free(void *context)
{
    struct queue *queue = context;
    ARRAY_FREE(queue->asks);
    free(queue);
}
