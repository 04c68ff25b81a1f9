/* The server's role and load, and its replicas' lag.
 *
 * Seconds_Behind_Source counts only what a replica has received, so it stays 0 on a slow link.
 * Instead, each reading notes where the binary log ends. A replica's lag is the age of the oldest
 * of those places that it has not reached. */
#include "sql/mysql/parts.h"

#include <stdio.h>

#define REPLICA_CONNECT_TIMEOUT_MS 1000
#define MOST_SAMPLES 1024

struct position {
    int64_t file, offset;
};

struct sample {
    struct position end;
    int64_t seen_ms;
};

struct lag {
    ARRAY(struct sample) samples; /* oldest first */
    struct link *replicas;        /* one for each in the URL */
    size_t replica_count;
};

/* What a server says of its replication from one source, or from any. */
struct channel {
    const char *source_id; /* NULL for any */
    bool exists, is_receiving, is_applying;
    struct position reached;
    double seconds_behind;
};

static struct position position_at(const char *file, const char *offset)
{
    const char *dot = strrchr(file, '.');
    return (struct position){dot ? strtoll(dot + 1, NULL, 10) : 0, strtoll(offset, NULL, 10)};
}

static bool is_before(struct position left, struct position right)
{
    return left.file != right.file ? left.file < right.file : left.offset < right.offset;
}

/* No file of the log comes near this size. */
static double as_number(struct position position)
{
    return (double)position.file * 0x1p34 + (double)position.offset;
}

static const char *either(const struct row *row, const char *mariadb_name, const char *mysql_name)
{
    const char *value = row_value(row, mariadb_name);
    return *value ? value : row_value(row, mysql_name);
}

static void note_channel(void *context, const struct row *row)
{
    struct channel *channel = context;
    if (channel->source_id &&
        strcmp(either(row, "Master_Server_Id", "Source_Server_Id"), channel->source_id) != 0)
        return;
    channel->exists = true;
    channel->is_receiving = !strcmp(either(row, "Slave_IO_Running", "Replica_IO_Running"), "Yes");
    channel->is_applying = !strcmp(either(row, "Slave_SQL_Running", "Replica_SQL_Running"), "Yes");
    /* One that is delayed on purpose only has to receive the log. */
    if (strtol(row_value(row, "SQL_Delay"), NULL, 10) > 0) {
        channel->is_applying = true;
        channel->reached = position_at(either(row, "Master_Log_File", "Source_Log_File"),
                                       either(row, "Read_Master_Log_Pos", "Read_Source_Log_Pos"));
        return;
    }
    channel->reached = position_at(either(row, "Relay_Master_Log_File", "Relay_Source_Log_File"),
                                   either(row, "Exec_Master_Log_Pos", "Exec_Source_Log_Pos"));
    double behind = strtod(either(row, "Seconds_Behind_Master", "Seconds_Behind_Source"), NULL);
    if (behind > channel->seconds_behind)
        channel->seconds_behind = behind;
}

static bool read_channel(struct link *link, struct channel *channel)
{
    return link_query(link, link->is_mariadb ? "SHOW ALL REPLICAS STATUS" : "SHOW REPLICA STATUS",
                      note_channel, channel);
}

static bool fetch_number(struct link *link, const char *sql, double *number)
{
    struct strings row = {0};
    bool ok = link_fetch(link, &row, "%s", sql);
    *number = row.count ? strtod(row.items[0], NULL) : 0;
    strings_free(&row);
    return ok;
}

/* A replica need not be read-only, and one whose source is down is still a replica. */
bool my_is_standby(struct session *session, bool *standby)
{
    struct channel channel = {0};
    double is_read_only;
    if (!fetch_number(link_of(session), "SELECT CONCAT(@@read_only) NOT IN ('0', 'OFF')",
                      &is_read_only) ||
        !read_channel(link_of(session), &channel))
        return false;
    *standby = is_read_only > 0 || channel.exists;
    return true;
}

static bool take_sample(struct link *link, struct lag *lag)
{
    bool has_old_name = link->is_mariadb || mysql_get_server_version(link->mysql) < 80200;
    struct strings row = {0};
    bool ok = link_fetch(link, &row, "SHOW %s STATUS", has_old_name ? "MASTER" : "BINARY LOG");
    struct position end =
        row.count ? position_at(row.items[0], row.items[1]) : (struct position){0};
    strings_free(&row);
    if (!ok)
        return false;

    struct sample *samples = lag->samples.items;
    size_t *count = &lag->samples.count;
    if (*count && is_before(end, samples[*count - 1].end))
        *count = 0; /* the log was reset */
    if (*count == MOST_SAMPLES) {
        /* The older half is thinned, so that a long lag is known less exactly than a short one. */
        size_t kept = 0;
        for (size_t i = 0; i < MOST_SAMPLES; i++)
            if (i % 2 == 0 || i >= MOST_SAMPLES / 2)
                samples[kept++] = samples[i];
        *count = kept;
    }
    if (!*count || is_before(samples[*count - 1].end, end))
        ARRAY_PUSH(lag->samples, (struct sample){end, clock_now_ms()});
    return true;
}

/* The replicas that are connected to the server, against those that have been measured. */
struct census {
    struct session *session;
    struct lag *lag;
    struct buf hosts;
    char *server_id;
    size_t connected, measured;
    struct error trouble; /* why a replica in the URL could not be asked */
    struct reading *reading;
};

static void note_connected(void *context, const struct row *row)
{
    struct census *census = context;
    char *host = xstrdup(row_value(row, "host"));
    char *colon = strrchr(host, ':');
    if (colon)
        *colon = '\0';
    if (!globs_match(&census->session->server->ignore_replicas, host))
        buf_format(&census->hosts, "%s%s", census->connected++ ? ", " : "", host);
    free(host);
}

/* A replica that cannot be asked is no failure, as it may not be one of those connected. */
static bool measure(struct census *census, struct link *replica)
{
    struct session *session = census->session;
    const char *name = replica->endpoint->name;
    struct channel channel = {.source_id = census->server_id};
    if (!(replica->mysql || link_open(replica, NULL, REPLICA_CONNECT_TIMEOUT_MS)) ||
        !read_channel(replica, &channel)) {
        link_close(replica);
        error_set(&census->trouble, "%s: %s", name, session->error.text);
        return session->fault != FAULT_CANCELLED;
    }
    if (!channel.is_receiving)
        return true;
    census->measured++;
    size_t first = 0;
    const struct sample *samples = census->lag->samples.items;
    if (globs_match(&session->server->ignore_replicas, name))
        return true;
    reading_add_position(census->reading, as_number(samples[census->lag->samples.count - 1].end),
                         as_number(channel.reached));
    while (first < census->lag->samples.count && !is_before(channel.reached, samples[first].end))
        first++;
    if (first == census->lag->samples.count)
        return true;
    if (!channel.is_applying)
        return session_fail(session, FAULT_ERROR,
                            "the replica %s has stopped applying changes; start it, or name it in "
                            "ignore_replicas",
                            name);
    double seconds = (double)(clock_now_ms() - samples[first].seen_ms) / 1000;
    /* It was behind before the first sample, by a time that only it knows. */
    if (first == 0 && channel.seconds_behind > seconds)
        seconds = channel.seconds_behind;
    if (seconds >= census->reading->value) {
        census->reading->value = seconds;
        snprintf(census->reading->replica, sizeof census->reading->replica, "%s", name);
    }
    return true;
}

static bool measure_all(struct census *census)
{
    struct lag *lag = census->lag;
    bool *was_open = xcalloc(lag->replica_count + 1, sizeof *was_open);
    bool ok = true;
    for (size_t i = 0; ok && i < lag->replica_count; i++) {
        was_open[i] = lag->replicas[i].mysql != NULL;
        ok = !was_open[i] || measure(census, &lag->replicas[i]);
    }
    /* The URL may name a host that is down, which is tried only while a replica is missing. */
    for (size_t i = 0; ok && i < lag->replica_count && census->measured < census->connected; i++)
        ok = was_open[i] || measure(census, &lag->replicas[i]);
    free(was_open);
    if (!ok || census->measured >= census->connected)
        return ok;
    return session_fail(
        census->session, FAULT_ERROR,
        "replicas are connected from %s, and the lag of %zu of them is unknown; add "
        "replica=HOST:PORT to the URL for each, or name its host in "
        "ignore_replicas%s%s",
        census->hosts.data, census->connected - census->measured, *census->trouble.text ? "; " : "",
        census->trouble.text);
}

static struct lag *new_lag(struct session *session)
{
    const struct address *address = link_of(session)->address;
    struct lag *lag = xcalloc(1, sizeof *lag);
    lag->replica_count = address->replicas.count;
    lag->replicas = xcalloc(lag->replica_count + 1, sizeof *lag->replicas);
    for (size_t i = 0; i < lag->replica_count; i++)
        lag->replicas[i] = (struct link){session, address, .endpoint = &address->replicas.items[i]};
    return lag;
}

void my_free_lag(struct lag *lag)
{
    if (!lag)
        return;
    for (size_t i = 0; i < lag->replica_count; i++)
        link_close(&lag->replicas[i]);
    free(lag->replicas);
    ARRAY_FREE(lag->samples);
    free(lag);
}

static bool read_lag(struct session *session, struct reading *reading)
{
    struct client *client = session->state;
    struct link *link = &client->link;
    if (!client->lag)
        client->lag = new_lag(session);
    struct census census = {.session = session, .lag = client->lag, .reading = reading};
    struct channel own = {0};
    struct strings id = {0};
    bool ok =
        read_channel(link, &own) && link_query(link,
                                               "SELECT host FROM information_schema.processlist "
                                               "WHERE command LIKE 'Binlog Dump%'",
                                               note_connected, &census);
    *reading = (struct reading){.value = own.seconds_behind};
    if (ok && census.connected) {
        ok = take_sample(link, client->lag) && link_fetch(link, &id, "SELECT @@server_id");
        census.server_id = id.count ? id.items[0] : NULL;
        ok = ok && measure_all(&census);
    }
    strings_free(&id);
    buf_free(&census.hosts);
    return ok;
}

bool my_read_signal(struct session *session, enum signal_kind kind, struct reading *reading)
{
    struct client *client = session->state;
    /* This fails without PROCESS, when the list of threads would show a busy server as idle. */
    if (!client->sees_all_threads &&
        !link_query(&client->link, "SELECT COUNT(*) FROM information_schema.innodb_cmp", NULL,
                    NULL))
        return false;
    client->sees_all_threads = true;
    if (kind == SIGNAL_REPLICA_LAG)
        return read_lag(session, reading);
    /* Threads_running would count each replica's idle connection, and the event scheduler. */
    static const char active[] =
        "SELECT COUNT(*) FROM information_schema.processlist WHERE info IS NOT NULL "
        "AND user <> 'system user' AND info NOT LIKE '" STATEMENT_TAG "%'";
    static const char waiting[] =
        "SELECT COUNT(*) FROM information_schema.processlist "
        "WHERE COALESCE(info, '-') NOT LIKE '" STATEMENT_TAG
        "%' AND (state LIKE 'Waiting for%lock' "
        "OR id IN (SELECT trx_mysql_thread_id FROM information_schema.innodb_trx "
        "WHERE trx_state = 'LOCK WAIT'))";
    /* MySQL counts a session's time in its state only in whole seconds. */
    static const char recent[] =
        "SELECT COUNT(*) FROM information_schema.processlist WHERE time < 1 /*M! AND time_ms < 100 "
        "*/ "
        "AND command IN ('Sleep', 'Query', 'Execute') AND user <> 'system user' "
        "AND COALESCE(info, '-') NOT LIKE '" STATEMENT_TAG "%' "
        "AND IS_USED_LOCK(CONCAT('" OWN_SESSION_LOCK "', id)) IS NULL";
    static const char *const queries[] = {
        [SIGNAL_ACTIVE_QUERIES] = active, [SIGNAL_LOCK_WAITS] = waiting, [SIGNAL_TRAFFIC] = recent};
    return fetch_number(&client->link, queries[kind], &reading->value);
}
