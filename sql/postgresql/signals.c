/* The server's role and load, and how far its replicas are behind. */
#include "sql/postgresql/internal.h"

#include <math.h>
#include <stdio.h>

#define MOST_SAMPLES 1024

bool pg_is_standby(struct session *session, bool *standby)
{
    struct postgresql *state = session->state;
    if (!session_ask(session, xstrdup("SELECT pg_is_in_recovery()"), standby))
        return false;
    state->standby = *standby;
    return true;
}

static bool fail_unprivileged(struct session *session)
{
    return session_fail(session, FAULT_ERROR,
                        "the role may not see other sessions; GRANT pg_read_all_stats TO it");
}

static double number(const char *text)
{
    return text ? strtod(text, NULL) : 0;
}

static void add_sample(struct postgresql *state, double position)
{
    struct wal_sample *items = state->samples.items;
    size_t count = state->samples.count;
    if (count > 0 && items[count - 1].position >= position)
        return;
    /* The older half is thinned, so a long lag is still seen, with less precision. */
    if (count == MOST_SAMPLES) {
        state->samples.count = 0;
        for (size_t i = 0; i < count; i++)
            if (i >= count / 2 || i % 2 == 0)
                items[state->samples.count++] = items[i];
    }
    ARRAY_PUSH(state->samples, (struct wal_sample){position, clock_now_ms()});
}

/* For how long there has been WAL beyond a position. The server's own figure changes only when the
 * replica replies, so it stands still on a link that has stalled. */
static double seconds_behind(const struct postgresql *state, double position)
{
    for (size_t i = 0; i < state->samples.count; i++)
        if (state->samples.items[i].position > position)
            return (double)(clock_now_ms() - state->samples.items[i].time_ms) / 1000;
    return 0;
}

struct survey {
    struct session *session;
    struct reading *reading;
    bool hidden;
};

static void note_replica(void *context, const char *const *values, size_t count)
{
    struct survey *survey = context;
    const char *name = values[0] ? values[0] : "";
    double written = number(values[2]), replayed = number(values[3]);
    add_sample(survey->session->state, written);
    if (globs_match(&survey->session->server->ignore_replicas, name))
        return;
    survey->hidden |= !values[1];
    if (values[3])
        reading_add_position(survey->reading, written, replayed);
    if (!values[3] || replayed >= written)
        return;
    double lag = fmax(number(values[4]), seconds_behind(survey->session->state, replayed));
    if (lag > survey->reading->value) {
        survey->reading->value = lag;
        snprintf(survey->reading->replica, sizeof survey->reading->replica, "%s", name);
    }
}

/* Backups and WAL archivers replay nothing. Logical readers may confirm only now and then. */
static bool read_lag_of_replicas(struct session *session, struct reading *reading)
{
    struct survey survey = {session, reading, false};
    return pg_query(session,
                    "SELECT application_name, state, pg_current_wal_flush_lsn() - '0/0',"
                    " replay_lsn - '0/0', extract(epoch FROM replay_lag) FROM pg_stat_replication"
                    " WHERE NOT EXISTS (SELECT FROM pg_replication_slots"
                    "  WHERE active_pid = pid AND slot_type = 'logical')",
                    note_replica, &survey) &&
           (!survey.hidden || fail_unprivileged(session));
}

static void note_own_lag(void *context, const char *const *values, size_t count)
{
    struct survey *survey = context;
    struct postgresql *state = survey->session->state;
    double replayed = number(values[1]), since_replay = number(values[2]);
    add_sample(state, number(values[0]));
    survey->hidden = *values[5] != 't';
    /* After an idle time the last transaction is old, though the standby is hardly behind. */
    double applying = seconds_behind(state, replayed);
    if (applying > 0.1)
        applying = fmax(applying, since_replay);
    double receiving = values[3] ? number(values[3]) : since_replay;
    survey->reading->value = fmax(0, fmax(applying - number(values[4]), receiving));
}

static bool read_own_lag(struct session *session, struct reading *reading)
{
    struct survey survey = {session, reading, false};
    return pg_query(session,
                    "SELECT pg_last_wal_receive_lsn() - '0/0', pg_last_wal_replay_lsn() - '0/0',"
                    " extract(epoch FROM now() - coalesce(pg_last_xact_replay_timestamp(),"
                    "  pg_postmaster_start_time())),"
                    " (SELECT extract(epoch FROM last_msg_receipt_time - last_msg_send_time)"
                    "  FROM pg_stat_wal_receiver WHERE status = 'streaming'),"
                    " extract(epoch FROM current_setting('recovery_min_apply_delay')::interval),"
                    " pg_has_role('pg_read_all_stats', 'USAGE')",
                    note_own_lag, &survey) &&
           (!survey.hidden || fail_unprivileged(session));
}

static bool count_sessions(struct session *session, const char *condition, struct reading *reading)
{
    struct strings row = {0};
    char *sql = xformat("SELECT count(*), pg_has_role('pg_read_all_stats', 'USAGE')"
                        " FROM pg_stat_activity WHERE backend_type = 'client backend'"
                        " AND application_name NOT LIKE 'bistro-sql%%' AND %s",
                        condition);
    bool ok = session_fetch(session, sql, &row) &&
              ((row.count == 2 && *row.items[1] == 't') || fail_unprivileged(session));
    if (ok)
        reading->value = number(row.items[0]);
    strings_free(&row);
    free(sql);
    return ok;
}

bool pg_read_signal(struct session *session, enum signal_kind kind, struct reading *reading)
{
    const struct postgresql *state = session->state;
    if (kind == SIGNAL_REPLICA_LAG)
        return (state->standby ? read_own_lag : read_lag_of_replicas)(session, reading);
    static const char *const conditions[] = {
        [SIGNAL_ACTIVE_QUERIES] = "state = 'active'",
        [SIGNAL_LOCK_WAITS] = "wait_event_type = 'Lock'",
        [SIGNAL_TRAFFIC] = "state_change > now() - interval '100 ms'"
                           " AND application_name NOT LIKE 'bistro %'",
    };
    return count_sessions(session, conditions[kind], reading);
}
