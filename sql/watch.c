/* Prints the server's role and signals at each interval. */
#include "common/base/text.h"
#include "sql/modes.h"

#include <math.h>
#include <unistd.h>

#define PATIENCE_MS 5000

/* In the order of enum signal_kind, and then the one that is measured here. */
static const char *const signal_names[] = {"replica_lag", "active_queries", "lock_waits", "latency",
                                           NULL};

static void add_rounded(struct json *line, const char *key, double value)
{
    json_add_number(line, key, round(value * 1000) / 1000);
}

/* A signal that the server refuses does not keep the others from being read. */
static bool read_signals(struct session *session, const struct strings *wanted, struct json *line)
{
    bool standby, ok = true;
    double started_ms = clock_precise_ms();
    if (!session->engine->is_standby(session, &standby))
        return false;
    json_add_string(line, "role", standby ? "standby" : "primary");
    if (strings_contain(wanted, "latency"))
        add_rounded(line, "latency", clock_precise_ms() - started_ms);

    for (int kind = SIGNAL_REPLICA_LAG; kind <= SIGNAL_LOCK_WAITS; kind++) {
        struct reading reading = {0};
        if (!strings_contain(wanted, signal_names[kind]))
            continue;
        if (session->engine->read_signal(session, (enum signal_kind)kind, &reading)) {
            add_rounded(line, signal_names[kind], reading.value);
            if (*reading.replica)
                json_add_string(line, "replica", reading.replica);
        } else if (session->fault == FAULT_ERROR) {
            ok = false;
        } else {
            return false;
        }
    }
    return ok;
}

static struct json *take_reading(struct session *session, const struct strings *wanted)
{
    struct json *line = json_new_object();
    session->deadline_ms = CLOCK_NEVER;
    if (session_connect(session)) {
        session->deadline_ms = clock_now_ms() + PATIENCE_MS;
        if (read_signals(session, wanted, line))
            return line;
    }
    if (session->fault == FAULT_CANCELLED)
        session_fail(session, FAULT_LOST, "the server did not answer in %d s", PATIENCE_MS / 1000);
    if (session->fault == FAULT_LOST)
        session_disconnect(session);
    json_add_string(line, "error", session->error.text);
    return line;
}

static bool check_signals(const struct strings *wanted, struct error *error)
{
    for (size_t i = 0; i < wanted->count; i++) {
        const char *const *name = signal_names;
        while (*name && strcmp(*name, wanted->items[i]) != 0)
            name++;
        if (!*name) {
            struct suggestion suggestion = suggest(wanted->items[i], signal_names);
            return FAIL(error, "there is no signal \"%s\"%s", wanted->items[i], suggestion.hint);
        }
    }
    return true;
}

bool mode_watch(const struct request *request, struct error *error)
{
    if (!check_signals(&request->signals, error))
        return false;
    struct session *session = session_new(&request->server, NULL);
    for (bool heard = true; heard && !signals_say_stop();) {
        int64_t next_ms = clock_now_ms() + request->every_ms;
        struct json *line = take_reading(session, &request->signals);
        if (signals_say_stop())
            json_free(line);
        else
            heard = print_line(line);
        while (heard && !signals_say_stop() && clock_now_ms() < next_ms)
            heard = session_poll(STDOUT_FILENO, 0, next_ms) == 0;
    }
    session_free(session);
    return true;
}
