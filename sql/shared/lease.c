/* The mode `lease`: takes an agent's lines on stdin, and keeps its claims in the shared store. */
#include "sql/shared/internal.h"

#include "common/base/hash.h"
#include "sql/modes.h"

#include <errno.h>
#include <inttypes.h>
#include <poll.h>
#include <stdio.h>
#include <unistd.h>

enum {
    LEAST_PATIENCE_MS = 2000,
    MOST_PATIENCE_MS = 10000,
    IDLE_MS = 1000, /* before the connection is closed */
    FIRST_RETRY_MS = 50,
    HOLDER_RETRY_MS = 500,
    WAITER_RETRY_MS = 3000,
    /* Hosts that make the tables at once get in each other's way, and a connection may be stale. */
    QUIET_FAILURES = 2,
};

struct service {
    struct claims claims;
    struct json *greeting;
    struct buf input;
    bool has_ended;
    bool must_renew; /* only at the agent's word, so that a frozen agent loses its slots */
    int failures;    /* in a row */
    int64_t retry_ms;
};

struct json *event_new(const char *name, const struct claim *claim)
{
    struct json *event = json_new_object();
    json_add_string(event, "event", name);
    if (claim)
        json_add_string(event, "id", claim->id);
    return event;
}

static void claim_free(void *context)
{
    struct claim *claim = context;
    if (!claim)
        return;
    json_free(claim->terms);
    ARRAY_FREE(claim->needs);
    free(claim);
}

static bool read_need(const struct json *item, struct claim *claim, struct error *error)
{
    struct need need = {.resource = json_get_string(item, "resource", ""),
                        .scope = json_get_string(item, "scope", "")};
    const struct json *demand = json_get(item, "amount"), *limit = json_get(item, "limit");
    if (!json_is(demand, JSON_NUMBER) || !json_is(limit, JSON_NUMBER))
        return FAIL(error, "each need has an \"amount\" and a \"limit\"");
    if (!amount_parse(demand->text, &need.demand, error) ||
        !amount_parse(limit->text, &need.limit, error))
        return false;
    snprintf(need.pool, sizeof need.pool, "%016" PRIx64,
             hash_text(hash_text(0, need.resource), need.scope));
    ARRAY_PUSH(claim->needs, need);
    return true;
}

/* A line about a claim replaces all that was known of it. */
static bool read_claim(struct service *service, const struct json *line, enum claim_state state,
                       struct error *error)
{
    struct claim *claim = xcalloc(1, sizeof *claim);
    *claim = (struct claim){.terms = json_add_copy(NULL, NULL, line),
                            .state = state,
                            .lease_ms = json_get_integer(line, "lease_ms", 0),
                            .keep_ms = json_get_integer(line, "keep_ms", 0),
                            .ticket = json_get_integer(line, "ticket", 0),
                            .must_write = state == CLAIM_HELD};
    claim->id = json_get_string(claim->terms, "id", "");
    size_t length = strlen(claim->id);
    bool ok = (length && length <= 32 && strspn(claim->id, "0123456789abcdef") == length) ||
              FAIL(error, "\"id\" must be up to 32 hexadecimal digits");
    JSON_EACH (item, json_get(claim->terms, "needs"))
        ok = ok && read_need(item, claim, error);
    if (ok && state != CLAIM_DROPPED &&
        (!claim->needs.count || claim->lease_ms <= 0 || claim->keep_ms < claim->lease_ms ||
         claim->ticket < 0))
        ok =
            FAIL(error, "a claim has \"needs\", a \"lease_ms\", and a \"keep_ms\" that is as long");
    if (!ok) {
        claim_free(claim);
        return false;
    }
    struct claim *former = map_get(&service->claims.by_id, claim->id);
    claim->must_fit = former && former->must_fit;
    map_put(&service->claims.by_id, claim->id, claim);
    claim_free(former);
    service->must_renew = service->must_renew || state == CLAIM_HELD;
    int64_t patience_ms = claim->lease_ms / 10;
    if (patience_ms > LEAST_PATIENCE_MS)
        service->claims.store.patience_ms =
            patience_ms < MOST_PATIENCE_MS ? patience_ms : MOST_PATIENCE_MS;
    return true;
}

static bool obey(struct service *service, const struct json *line, struct error *error)
{
    static const char *const verbs[] = {
        [CLAIM_WAITING] = "want", [CLAIM_HELD] = "hold", [CLAIM_DROPPED] = "drop"};
    const char *verb = json_get_string(line, "do", "");
    for (size_t state = 0; state < COUNT_OF(verbs); state++)
        if (strcmp(verb, verbs[state]) == 0)
            return read_claim(service, line, (enum claim_state)state, error);
    if (strcmp(verb, "renew") == 0) {
        service->must_renew = true;
    } else if (strcmp(verb, "greet") == 0) {
        json_free(service->greeting);
        service->greeting = json_add_copy(NULL, NULL, line);
        service->claims.host = json_get_string(service->greeting, "host", "");
        service->claims.owner = json_get_string(service->greeting, "owner", "");
    } else {
        return FAIL(error, "\"do\" must be greet, want, hold, renew or drop");
    }
    return true;
}

/* Waits until then for the first bytes, and takes all that have come. */
static bool hear(struct service *service, int64_t until_ms, struct error *error)
{
    struct buf *input = &service->input;
    struct pollfd agent = {.fd = STDIN_FILENO, .events = POLLIN};
    for (int timeout_ms = clock_timeout_ms(until_ms);
         !service->has_ended && poll(&agent, 1, timeout_ms) > 0; timeout_ms = 0) {
        char block[4096];
        ssize_t count = read(STDIN_FILENO, block, sizeof block);
        service->has_ended = count == 0 || (count < 0 && errno != EINTR && errno != EAGAIN);
        buf_add(input, block, count > 0 ? (size_t)count : 0);
    }
    bool ok = true;
    size_t done = 0;
    for (const char *end; ok && (end = memchr(buf_text(input) + done, '\n', input->length - done));
         done = (size_t)(end + 1 - input->data)) {
        struct json *line =
            json_parse(input->data + done, (size_t)(end - input->data) - done, "stdin", error);
        ok = line && obey(service, line, error);
        json_free(line);
    }
    if (done)
        buf_consume(input, done);
    return ok;
}

static bool has_any(const struct claims *claims, enum claim_state state)
{
    for (uint32_t i = 0; i < claims->by_id.count; i++)
        if (((const struct claim *)map_value(&claims->by_id, i))->state == state)
            return true;
    return false;
}

static struct claim *next_to_look(const struct claims *claims)
{
    struct claim *first = NULL;
    for (uint32_t i = 0; i < claims->by_id.count; i++) {
        struct claim *claim = map_value(&claims->by_id, i);
        if (claim->state == CLAIM_WAITING && (!first || claim->due_ms < first->due_ms))
            first = claim;
    }
    return first;
}

static bool remove_dropped(struct claims *claims)
{
    if (!has_any(claims, CLAIM_DROPPED))
        return true;
    if (!store_open(&claims->store) || !rows_remove_dropped(claims))
        return false;
    for (uint32_t i = claims->by_id.count; i-- > 0;) {
        struct claim *claim = map_value(&claims->by_id, i);
        if (claim->state == CLAIM_DROPPED) {
            print_line(event_new("dropped", claim));
            claim_free(map_remove(&claims->by_id, claim->id));
        }
    }
    return true;
}

/* New claims join before old ones go, so that a host's limit counts between two of its tasks. */
static bool work(struct service *service)
{
    struct claims *claims = &service->claims;
    if (service->must_renew && has_any(claims, CLAIM_HELD) &&
        !(store_open(&claims->store) && holding_renew(claims)))
        return false;
    for (uint32_t i = 0; i < claims->by_id.count; i++) {
        struct claim *claim = map_value(&claims->by_id, i);
        if (claim->state == CLAIM_WAITING && !claim->queued &&
            !(store_open(&claims->store) && waiting_join(claims, claim)))
            return false;
    }
    struct claim *next = next_to_look(claims);
    return remove_dropped(claims) && (!next || next->due_ms > clock_now_ms() ||
                                      (store_open(&claims->store) && waiting_look(claims, next)));
}

/* Any failure ends the connection, since it may lead to a primary that has been demoted. */
static void note_failure(struct service *service, int64_t began_ms)
{
    struct session *session = service->claims.store.session;
    int64_t gap_ms = has_any(&service->claims, CLAIM_HELD) ? HOLDER_RETRY_MS : WAITER_RETRY_MS;
    if (service->failures < 8 && FIRST_RETRY_MS << service->failures < gap_ms)
        gap_ms = FIRST_RETRY_MS << service->failures;
    service->retry_ms =
        clock_now_ms() + gap_ms / 2 + (int64_t)(random_seed() % (uint64_t)gap_ms) / 2;
    session_disconnect(session);
    if (++service->failures <= QUIET_FAILURES && clock_now_ms() - began_ms < LEAST_PATIENCE_MS)
        return;
    struct json *event = event_new("failing", NULL);
    json_add_string(event, "error", session->error.text);
    print_line(event);
}

/* Returns when there is more to do. */
static int64_t take_turn(struct service *service)
{
    struct store *store = &service->claims.store;
    int64_t began_ms = clock_now_ms();
    if (began_ms < service->retry_ms)
        return service->retry_ms;
    if (!work(service)) {
        note_failure(service, began_ms);
        return service->retry_ms;
    }
    if (service->must_renew || service->failures)
        print_line(event_new("working", NULL));
    service->must_renew = false;
    service->failures = 0;
    if (clock_now_ms() >= store->used_ms + IDLE_MS)
        session_disconnect(store->session);
    const struct claim *next = next_to_look(&service->claims);
    int64_t due_ms = store->session->state ? store->used_ms + IDLE_MS : CLOCK_NEVER;
    return next && next->due_ms < due_ms ? next->due_ms : due_ms;
}

bool mode_lease(const struct request *request, struct error *error)
{
    struct service service = {
        .claims = {.store = store_new(request, FORMAT_CLAIMS), .host = "", .owner = ""}};
    service.claims.store.patience_ms = LEAST_PATIENCE_MS;
    bool ok = true;
    for (int64_t due_ms = CLOCK_NEVER;
         (ok = hear(&service, due_ms, error)) && !service.has_ended && !signals_say_stop();)
        due_ms = take_turn(&service);
    if (ok && !remove_dropped(&service.claims))
        ok = FAIL(error, "%s", service.claims.store.session->error.text);
    holders_forget(&service.claims);
    map_free(&service.claims.by_id, claim_free);
    store_free(&service.claims.store);
    json_free(service.greeting);
    buf_free(&service.input);
    return ok;
}
