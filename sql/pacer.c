#include "sql/pacer.h"

#include "common/base/log.h"

#include <math.h>

/* Shorter chunks spend more on commits; longer ones keep live writers waiting for their rows. */
#define QUIET_CHUNK_MS 50
#define BUSY_CHUNK_MS 2
/* A rest, as a multiple of the time that the chunk took. */
#define BUSY_REST 1
#define STARVED_REST 4
#define LONGEST_REST_MS 10000
#define STARVED_FOR_MS 250
/* Of a chunk in the running average of the time that commits take. */
#define COMMIT_WEIGHT 0.2

#define LOOK_EVERY_MS 100
#define LOOK_AT_LEAST_EVERY_MS 300
#define LOOK_SPACING 30
/* Of a look in the running average. One burst, as from a monitoring program, is not traffic. */
#define LOOK_WEIGHT 0.25
#define LOOK_AGAIN_WITHOUT_REPLICAS_MS 1000
#define LOOK_AGAIN_AFTER_ERROR_MS 10000
#define REPLICA_POLL_MS 50

struct pacer pacer_start(const struct request *request)
{
    return (struct pacer){.request = request, .traffic = -1};
}

void pacer_end(struct pacer *pacer)
{
    backlog_clear(&pacer->backlog);
}

static bool is_interrupted(void)
{
    return signals_say_stop() || signals_say_yield();
}

static void rest_for(int64_t rest_ms)
{
    int64_t until_ms = clock_now_ms() + rest_ms;
    while (!is_interrupted() && clock_now_ms() < until_ms)
        session_poll(-1, 0, until_ms);
}

static void tell_once(bool *has_told, const char *news, const char *cause)
{
    if (!*has_told)
        log_info("%s%s", news, cause);
    *has_told = true;
}

bool pacer_is_starved(const struct pacer *pacer)
{
    return clock_now_ms() < pacer->starved_until_ms;
}

static bool is_busy(const struct pacer *pacer)
{
    return pacer->traffic > 0.5 || pacer_is_starved(pacer);
}

/* One that the server refuses is NAN, and is for the agent's throttles to report. */
static bool take_reading(struct session *session, enum signal_kind kind, struct reading *reading,
                         int64_t *due_ms)
{
    int64_t started_ms = clock_now_ms();
    session->deadline_ms = started_ms + CONNECT_TIMEOUT_MS;
    bool ok = session->engine->read_signal(session, kind, reading);
    session->deadline_ms = CLOCK_NEVER;
    /* With thousands of sessions, a look takes the server milliseconds. */
    double spacing_ms =
        fmin(LOOK_SPACING * (double)(clock_now_ms() - started_ms), LOOK_AT_LEAST_EVERY_MS);
    *due_ms = clock_now_ms() +
              (ok ? (int64_t)fmax(LOOK_EVERY_MS, spacing_ms) : LOOK_AGAIN_AFTER_ERROR_MS);
    if (!ok)
        *reading = (struct reading){.value = NAN};
    return ok || session->fault == FAULT_ERROR;
}

static bool look_at_traffic(struct pacer *pacer, struct session *session)
{
    const struct request *request = pacer->request;
    struct reading reading = {0};
    if (clock_now_ms() < pacer->traffic_due_ms || (request->chunk_ms && request->rest_ratio >= 0))
        return true;
    if (!take_reading(session, SIGNAL_TRAFFIC, &reading, &pacer->traffic_due_ms))
        return false;
    if (isnan(reading.value)) {
        pacer->traffic = 1;
        tell_once(&pacer->has_told_of_traffic,
                  "the task works gently, since it cannot see live traffic: ", session->error.text);
        return true;
    }
    double seen = reading.value > 0;
    /* The first look decides, but the second can overrule it. */
    pacer->traffic = pacer->traffic < 0 ? 0.4 + 0.2 * seen
                                        : pacer->traffic + LOOK_WEIGHT * (seen - pacer->traffic);
    if (pacer->traffic > 0.75)
        tell_once(&pacer->has_told_of_traffic,
                  "the task works gently, since the server has live traffic", "");
    return true;
}

static bool wait_for_replicas(struct pacer *pacer, struct session *session)
{
    int64_t limit_ms = pacer->request->replica_lag_ms;
    while (limit_ms && !is_interrupted() && clock_now_ms() >= pacer->replicas_due_ms) {
        struct reading reading = {0};
        if (!take_reading(session, SIGNAL_REPLICA_LAG, &reading, &pacer->replicas_due_ms))
            return false;
        if (!reading.has_positions) {
            backlog_clear(&pacer->backlog);
            pacer->replicas_due_ms += LOOK_AGAIN_WITHOUT_REPLICAS_MS;
            break;
        }
        backlog_observe(&pacer->backlog, reading.written, reading.replayed, clock_now_ms());
        if (!backlog_is_full(&pacer->backlog, limit_ms, clock_now_ms()))
            break;
        tell_once(&pacer->has_told_of_replica, "a replica is behind, so the task keeps to its pace",
                  "");
        rest_for(REPLICA_POLL_MS);
        pacer->replicas_due_ms = 0;
    }
    return true;
}

bool pacer_wait(struct pacer *pacer, struct session *session)
{
    /* A sleep is seldom as long as was asked, so the difference is carried over. */
    if (pacer->rest_owed_ms >= 1) {
        double started_ms = clock_precise_ms();
        rest_for((int64_t)pacer->rest_owed_ms);
        pacer->rest_owed_ms = fmax(-1, pacer->rest_owed_ms - (clock_precise_ms() - started_ms));
    }
    return is_interrupted() ||
           (look_at_traffic(pacer, session) && wait_for_replicas(pacer, session));
}

double pacer_chunk_ms(const struct pacer *pacer)
{
    if (pacer->request->chunk_ms)
        return (double)pacer->request->chunk_ms;
    /* Its rows stay locked through the commit, so a chunk gains little by being shorter than that.
     */
    return is_busy(pacer) ? fmin(fmax(BUSY_CHUNK_MS, pacer->commit_ms), QUIET_CHUNK_MS)
                          : QUIET_CHUNK_MS;
}

void pacer_note(struct pacer *pacer, double took_ms, double commit_ms, bool has_starved)
{
    pacer->commit_ms += COMMIT_WEIGHT * (commit_ms - pacer->commit_ms);
    if (has_starved) {
        pacer->starved_until_ms = clock_now_ms() + STARVED_FOR_MS;
        tell_once(&pacer->has_told_of_starving, "the task rests for longer while no core is free",
                  "");
    }
    double ratio = pacer->request->rest_ratio >= 0 ? pacer->request->rest_ratio
                   : is_busy(pacer)                ? BUSY_REST
                                                   : 0;
    if (pacer_is_starved(pacer))
        ratio = fmax(ratio, STARVED_REST);
    pacer->rest_owed_ms = fmin(pacer->rest_owed_ms + ratio * took_ms, LONGEST_REST_MS);
    backlog_add_work(&pacer->backlog, took_ms);
}
