/* Says what this host holds and waits for: as holds, and in reports. */
#include "agent/shared/internal.h"

#include "common/base/clock.h"

#include <inttypes.h>

static bool is_waiting(const struct ask *ask)
{
    return ask->answer && !ask->until_ms;
}

static char *explain(const struct ask *ask)
{
    const struct json *need = ask_need(ask);
    const char *scope = json_get_string(need, "scope", "");
    const char *lowered_by = json_get_string(ask->answer, "lowered_by", NULL);
    struct amount_text limit = amount_format(terms_amount(ask->answer, "limit"));
    struct buf text = {0};
    buf_format(&text, "the resource \"%s\"%s%s ", json_get_string(need, "resource", ""),
               *scope ? " for " : "", scope);
    if (ask_is_infeasible(ask))
        buf_format(&text, "cannot give a task %s",
                   amount_format(terms_amount(need, "amount")).text);
    else
        buf_format(&text,
                   "has %s of %s in use, and this host is %snumber %" PRId64 " in line for %s",
                   amount_format(terms_amount(ask->answer, "used")).text, limit.text,
                   json_get(ask->answer, "more_ahead") ? "at least " : "",
                   json_get_integer(ask->answer, "ahead", 0) + 1,
                   amount_format(terms_amount(need, "amount")).text);
    if (lowered_by)
        buf_format(&text, "; the limit is %s here, but %s on %s, and the lower one holds",
                   amount_format(terms_amount(need, "limit")).text, limit.text, lowered_by);
    return buf_take(&text);
}

/* The latest ask is the one that bars the whole job, if any does. */
static const struct ask *latest_waiting(const struct leases *leases, const struct job *job)
{
    const struct queue *queue = map_get(&leases->queues, job->spec.name);
    for (size_t i = queue ? queue->asks.count : 0; i-- > 0;)
        if (is_waiting(&queue->asks.items[i]))
            return &queue->asks.items[i];
    return NULL;
}

void leases_add_holds(const struct leases *leases, const struct job *job, struct holds *holds)
{
    enum { PROMPT_MS = 1000 };
    if (!job->shared.count)
        return;
    const struct queue *queue = map_get(&leases->queues, job->spec.name);
    const struct ask *ask = latest_waiting(leases, job);
    if (leases->failure) {
        holds_add(holds, HOLD_SHARED, "the shared store cannot be used: %s", leases->failure);
        holds_mark_fault(holds, true);
    } else if (ask) {
        holds_take(holds, ask_is_infeasible(ask) ? HOLD_INFEASIBLE : HOLD_SHARED, explain(ask));
    } else if (queue && queue->asks.count && !queue->asks.items[0].answer &&
               clock_now_ms() - queue->asks.items[0].asked_ms >= PROMPT_MS) {
        holds_add(holds, HOLD_SHARED, "the shared store has not answered yet");
    }
}

void leases_add_warnings(const struct leases *leases, struct strings *warnings)
{
    if (leases->failure && leases->held.count)
        strings_take(warnings, xformat("running tasks end when their leases run out, because the "
                                       "shared store cannot be used: %s",
                                       leases->failure));
}

const struct json *leases_holders(const struct leases *leases, const struct job *job)
{
    const struct ask *ask = leases->failure ? NULL : latest_waiting(leases, job);
    return ask ? json_get(ask->answer, "holders") : NULL;
}

char *leases_explain_task(const struct leases *leases, const struct job *job, uint32_t node,
                          const struct json **holders)
{
    const struct queue *queue = leases->failure ? NULL : map_get(&leases->queues, job->spec.name);
    const struct tree *tree = catalog_tree(leases->parts.catalog);
    for (; queue && node != NO_NODE; node = tree->nodes[node].parent) {
        for (size_t i = 0; i < queue->asks.count; i++) {
            const struct ask *ask = &queue->asks.items[i];
            if (is_waiting(ask) && ask->gate == tree->nodes[node].first_replica) {
                *holders = json_get(ask->answer, "holders");
                return explain(ask);
            }
        }
    }
    return NULL;
}

/* subject has the job and the node, and quantities the amount and the limit. */
static void add_claim(struct report *report, const struct json *need, const struct json *subject,
                      const struct json *quantities, struct report_claim claim)
{
    if (report->shared.count == REPORT_MAX_CLAIMS)
        return;
    claim.resource = xstrdup(json_get_string(need, "resource", ""));
    claim.scope = xstrdup(json_get_string(need, "scope", ""));
    claim.job = xstrdup(json_get_string(subject, "job", ""));
    claim.node = xstrdup(json_get_string(subject, "node", ""));
    replace_string(&claim.host, json_get_string(subject, "host", NULL));
    claim.amount = terms_amount(quantities, "amount");
    claim.limit = terms_amount(quantities, "limit");
    ARRAY_PUSH(report->shared, claim);
}

void leases_describe(const struct leases *leases, struct report *report)
{
    for (uint32_t i = 0; i < leases->queues.count; i++) {
        const struct queue *queue = map_value(&leases->queues, i);
        for (size_t j = 0; j < queue->asks.count; j++) {
            const struct ask *ask = &queue->asks.items[j];
            if (is_waiting(ask))
                add_claim(report, ask_need(ask), ask->terms, ask_need(ask),
                          (struct report_claim){
                              .waiting = true, .for_sec = (clock_now_ms() - ask->asked_ms) / 1000});
        }
    }
    for (uint32_t i = 0; i < leases->held.count; i++) {
        const struct lease *lease = map_value(&leases->held, i);
        int64_t for_sec = (clock_wall_ms() - task_started_ms(lease->task)) / 1000;
        JSON_EACH (need, json_get(lease->terms, "needs"))
            add_claim(report, need, lease->terms, need,
                      (struct report_claim){.for_sec = for_sec > 0 ? for_sec : 0});
    }
}

/* The store lists only the first holders, so one entry stands for the rest. */
static void add_holders(struct report *report, const struct ask *ask)
{
    const struct json *need = ask_need(ask);
    amount rest = terms_amount(ask->answer, "used");
    JSON_EACH (holder, json_get(ask->answer, "holders")) {
        rest -= terms_amount(holder, "amount");
        if (strcmp(json_get_string(holder, "host", ""), report->host) != 0)
            add_claim(report, need, holder, holder,
                      (struct report_claim){.for_sec = json_get_integer(holder, "running_sec", 0)});
    }
    if (rest <= 0)
        return;
    struct json *others = json_new_object();
    json_add_string(others, "host", "(others)");
    json_add_amount(others, "amount", rest);
    json_add_amount(others, "limit", terms_amount(need, "limit"));
    add_claim(report, need, others, others, (struct report_claim){0});
    json_free(others);
}

void leases_describe_others(const struct leases *leases, struct report *report)
{
    struct map pools = {0};
    for (uint32_t i = 0; !leases->failure && i < leases->queues.count; i++) {
        const struct queue *queue = map_value(&leases->queues, i);
        for (size_t j = 0; j < queue->asks.count; j++) {
            const struct ask *ask = &queue->asks.items[j];
            char *pool = xformat("%s\n%s", json_get_string(ask_need(ask), "resource", ""),
                                 json_get_string(ask_need(ask), "scope", ""));
            if (is_waiting(ask) && !map_has(&pools, pool)) {
                map_add(&pools, pool);
                add_holders(report, ask);
            }
            free(pool);
        }
    }
    map_free(&pools, NULL);
}
