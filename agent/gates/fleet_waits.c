/* run_only_after_fleet_is_done_for. A host with a roster tells the shared store which of its jobs
 * are finished, and holds a job until the store says that every host has finished what it waits
 * for.
 *
 * Nothing here crosses an upgrade: the store has it all, and the jobs hold until it has answered.
 */
#include "agent/gates/internal.h"

#include "agent/shared/identity.h"
#include "common/base/clock.h"
#include "common/base/hash.h"
#include "common/base/log.h"
#include "common/os/background.h"
#include "nodesrc/database.h"

#include <inttypes.h>
#include <stdio.h>

enum {
    LOOK_EVERY_MS = 500,
    TIMEOUT_MS = 60000,
    /* Each question reads every host's row, so a larger fleet asks less often. */
    SHORTEST_GAP_MS = 1000,
    GAP_PER_HOST_MS = 30,
    RETRIES_PER_REPORT = 5,
    MISSED_REPORTS = 3, /* before a host counts as silent */
};

/* One run of `bistro-sql fleet`. */
struct exchange {
    struct gates *gates; /* NULL once it is abandoned */
    struct background *thread;
    struct json *request;
    int64_t began_ms;
    bool ok;
    struct buf output;
    struct error error;
};

struct wait_key {
    char text[17];
};

/* An edit of either job is a new wait, for which every host must look again. */
static struct wait_key key_of(const struct job *job, const struct job *awaited)
{
    struct wait_key key;
    snprintf(key.text, sizeof key.text, "%016" PRIx64,
             hash_text(hash_text(job->hash, job->spec.name) + awaited->hash, awaited->spec.name));
    return key;
}

static bool is_finished(const struct gates *gates, const struct job *job)
{
    struct holds doubts = {0};
    gates_doubts(gates, job, &doubts);
    bool finished = !doubts.list.count && job->spec.runnable && !job_filter_failure(job) &&
                    catalog_knows_nodes(gates->parts.catalog) &&
                    !results_read_fault(gates->parts.results) &&
                    sched_is_all_done(sched_find_job(gates->parts.sched, job->spec.name));
    holds_free(&doubts);
    return finished;
}

/* docs/shared-store.md describes this text. */
static void add_jobs(const struct gates *gates, struct json *own)
{
    const struct config *config = catalog_config(gates->parts.catalog);
    struct buf text = {0};
    for (size_t i = 0; i < config->jobs.count; i++) {
        const struct job *job = config->jobs.items[i];
        const struct sched_job *tasks = sched_find_job(gates->parts.sched, job->spec.name);
        bool recurs = job->schedule.kind || job->time_level;
        buf_format(&text, " %016" PRIx64 ":%016" PRIx64 ":%c", hash_text(0, job->spec.name),
                   job->hash,
                   recurs || !is_finished(gates, job)       ? '-'
                   : sched_counts(tasks)->states[TASK_DONE] ? '+'
                                                            : '0');
    }
    json_add_string(own, "jobs", buf_text(&text));
    buf_free(&text);
}

/* It asks only for the jobs that have tasks left, and nothing left to wait for on this host. */
static void add_waits(const struct gates *gates, struct json *waits)
{
    const struct config *config = catalog_config(gates->parts.catalog);
    for (size_t i = 0; i < config->jobs.count; i++) {
        const struct job *job = config->jobs.items[i];
        const struct sched_job *tasks = sched_find_job(gates->parts.sched, job->spec.name);
        const uint32_t *states = sched_counts(tasks)->states;
        if (!job->spec.runnable || sched_awaited_job(tasks) ||
            !(states[TASK_WAITING] + states[TASK_RESTING] + states[TASK_BACKOFF] +
              states[TASK_RUNNING]))
            continue;
        for (size_t j = 0; j < job->after_fleet.count; j++) {
            const struct job *awaited = config_find_job(config, job->after_fleet.items[j]);
            struct wait_key key = key_of(job, awaited);
            if (json_get(waits, key.text))
                continue;
            struct json *wait = json_add_object(waits, key.text);
            json_add_id(wait, "job", hash_text(0, awaited->spec.name));
            json_add_id(wait, "version", awaited->hash);
            json_add_bool(wait, "begun", states[TASK_RUNNING] || states[TASK_DONE]);
        }
    }
}

static int64_t question_gap_ms(const struct fleet_waits *waits)
{
    return SHORTEST_GAP_MS + GAP_PER_HOST_MS * waits->roster_size;
}

static void run_exchange(void *context, int cancel_fd)
{
    struct exchange *exchange = context;
    exchange->ok = database_ask("fleet", json_add_copy(NULL, NULL, exchange->request), TIMEOUT_MS,
                                cancel_fd, &exchange->output, &exchange->error);
}

static void take_reply(struct gates *gates, struct exchange *exchange)
{
    struct fleet_waits *waits = &gates->fleet_waits;
    json_free(waits->reply);
    waits->exchange = NULL;
    waits->reply = exchange->ok ? json_parse(buf_text(&exchange->output), exchange->output.length,
                                             "bistro-sql fleet", &exchange->error)
                                : NULL;
    waits->reply_ms = exchange->began_ms;
    if (!waits->reply && !waits->failure)
        log_warning("cannot compare finished jobs with the fleet: %s", exchange->error.text);
    replace_string(&waits->failure, waits->reply ? NULL : exchange->error.text);
    waits->roster_size = json_get_integer(waits->reply, "roster", waits->roster_size);
    int64_t round = json_get_integer(waits->reply, "round", 0);
    if (round > waits->round) {
        waits->round = round;
        waits->round_ms = clock_now_ms();
        gates_refresh(gates);
    }
    gates_review(gates);
    callback_run(gates->parts.wake);
}

static void on_exchanged(void *context)
{
    struct exchange *exchange = context;
    if (exchange->gates)
        take_reply(exchange->gates, exchange);
    json_free(exchange->request);
    buf_free(&exchange->output);
    free(exchange);
}

static void begin_exchange(struct gates *gates, struct json *own)
{
    const struct daemon_settings *settings = &catalog_config(gates->parts.catalog)->daemon;
    struct exchange *exchange = xcalloc(1, sizeof *exchange);
    *exchange =
        (struct exchange){.gates = gates, .request = json_new_object(), .began_ms = clock_now_ms()};
    identity_add(own, settings);
    json_add_integer(own, "beat", exchange->began_ms);
    json_add_integer(own, "live_ms", MISSED_REPORTS * settings->lease_ms);
    json_add_copy(exchange->request, "database", settings->shared_store);
    json_add_copy(exchange->request, "data", own);
    gates->fleet_waits.exchange = exchange;
    exchange->thread = background_start(gates->parts.base, run_exchange, on_exchanged, exchange);
}

void fleet_waits_look(void *context)
{
    struct gates *gates = context;
    struct fleet_waits *waits = &gates->fleet_waits;
    const struct daemon_settings *settings = &catalog_config(gates->parts.catalog)->daemon;
    timer_after(waits->timer, LOOK_EVERY_MS);
    /* An answer is believed only until the next is overdue by a lease. */
    if (json_first(json_get(waits->reply, "waits")) &&
        clock_now_ms() > waits->reply_ms + question_gap_ms(waits) + settings->lease_ms) {
        json_free(json_get(waits->reply, "waits"));
        gates_review(gates);
    }
    if (waits->exchange)
        return;
    if (waits->checked < waits->round && gates_as_of_ms(gates) >= waits->round_ms)
        waits->checked = waits->round;
    struct json *own = json_new_object();
    add_jobs(gates, own);
    add_waits(gates, json_add_object(own, "waits"));
    json_add_integer(own, "checked", waits->checked);
    json_add_string(own, "roster", settings->roster);
    int64_t gap_ms = waits->failure ? settings->lease_ms / RETRIES_PER_REPORT : settings->lease_ms;
    if (json_first(json_get(own, "waits")))
        gap_ms = question_gap_ms(waits);
    if (json_hash(own) != waits->told_hash || clock_now_ms() >= waits->reply_ms + gap_ms) {
        waits->told_hash = json_hash(own);
        begin_exchange(gates, own);
    }
    json_free(own);
}

void fleet_waits_stop(struct gates *gates)
{
    struct fleet_waits *waits = &gates->fleet_waits;
    if (waits->exchange) {
        waits->exchange->gates = NULL;
        background_cancel(waits->exchange->thread);
    }
    json_free(waits->reply);
    free(waits->failure);
    timer_at(waits->timer, CLOCK_NEVER);
    *waits = (struct fleet_waits){.timer = waits->timer};
}

void fleet_waits_configure(struct gates *gates)
{
    const struct daemon_settings *settings = &catalog_config(gates->parts.catalog)->daemon;
    bool takes_part = settings->roster && gates->phase == PHASE_RUNNING;
    uint64_t hash = takes_part ? hash_text(json_hash(settings->shared_store), settings->roster) : 0;
    if (hash == gates->fleet_waits.settings_hash)
        return;
    fleet_waits_stop(gates);
    gates->fleet_waits.settings_hash = hash;
    if (takes_part)
        timer_after(gates->fleet_waits.timer, LOOK_EVERY_MS);
}

const char *gates_fleet_error(const struct gates *gates)
{
    return gates->fleet_waits.failure;
}

static void add_cause(struct buf *text, const struct json *verdict)
{
    static const char *const phrases[][2] = {
        {"missing", "no report has ever come from"},
        {"lacking", "it is not in the config of"},
        {"version", "it has another version on"},
        {"unfinished", "it is not finished on"},
        {"unchecked", "no fresh look at the config and nodes has come from"},
        {"silent", "there is no word lately from"},
        {"empty", "it has no tasks on"},
    };
    for (size_t i = 0; i < COUNT_OF(phrases); i++)
        if (strcmp(phrases[i][0], json_get_string(verdict, "cause", "")) == 0)
            buf_format(text, "; %s", phrases[i][1]);
    int64_t rest = json_get_integer(verdict, "count", 0);
    JSON_EACH (host, json_get(verdict, "hosts")) {
        buf_format(text, "%s %s", host->previous ? "," : "", host->text ? host->text : "");
        rest--;
    }
    if (rest > 0)
        buf_format(text, " and %" PRId64 " more", rest);
}

void fleet_waits_add_holds(const struct gates *gates, const struct job *job, struct holds *holds)
{
    const struct fleet_waits *waits = &gates->fleet_waits;
    for (size_t i = 0; !job->errors.count && i < job->after_fleet.count; i++) {
        const struct job *awaited = config_find_job(job->config, job->after_fleet.items[i]);
        const struct json *verdict =
            json_get(json_get(waits->reply, "waits"), key_of(job, awaited).text);
        if (json_get_bool(verdict, "finished", false))
            continue;
        struct buf text = {0};
        buf_format(&text, "waiting until \"%s\" is finished in the whole fleet",
                   awaited->spec.name);
        if (waits->failure)
            buf_format(&text, "; %s", waits->failure);
        add_cause(&text, verdict);
        holds_take(holds, HOLD_DEPENDENCY, buf_take(&text));
        holds_mark_fault(holds, waits->failure != NULL);
    }
}
