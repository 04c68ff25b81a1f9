/* The mode `fleet`: writes down which jobs are finished on this host, and finds out whether the
 * jobs that it waits for are finished on all.
 *
 * What a host wrote may be old. So once every host says that a job is finished, the first to notice
 * opens a round, with a number from the store's counter. A host that sees a new number looks at its
 * config and its nodes, and then writes that number down. The wait ends when all have done so. */
#include "sql/shared/store.h"

#include "common/base/hash.h"
#include "common/base/map.h"
#include "common/fleet/roster.h"
#include "sql/modes.h"

#include <inttypes.h>

enum { PATIENCE_MS = 10000, TRIES = 3, MOST_NAMED = 3 };

/* What a host says of a job. Those that come later are told first. */
enum word {
    FINISHED,
    FINISHED_EMPTY,
    SILENT,
    UNCHECKED,
    UNFINISHED,
    OTHER_VERSION,
    LACKING,
    MISSING,
    WORDS
};

static const char *const causes[WORDS] = {
    [FINISHED_EMPTY] = "empty",  [UNCHECKED] = "unchecked", [UNFINISHED] = "unfinished",
    [OTHER_VERSION] = "version", [LACKING] = "lacking",     [MISSING] = "missing",
    [SILENT] = "silent"};

struct poll {
    const struct map *roster;
    int64_t round;
    bool has_begun; /* the waiting job has, so hosts that have done their part may go */
    struct map heard;
    struct strings hosts[WORDS];
};

static bool write_own_row(struct store *store, const struct json *own)
{
    const struct dialect *dialect = store->dialect;
    const char *name = json_get_string(own, "host", "");
    uint64_t name_id = hash_text(0, name);
    uint64_t id = hash_text(name_id, json_get_string(own, "owner", ""));
    int64_t beat = json_get_integer(own, "beat", 0);
    char *host = session_quote(store->session, name);
    char *jobs = session_quote(store->session, json_get_string(own, "jobs", ""));
    char *update = xformat("%sUPDATE %s SET beat = %" PRId64 ", checked = %s(checked, %" PRId64
                           "), expires_ms = %s + %" PRId64 ", jobs = %s WHERE id = '%016" PRIx64
                           "' AND beat <= %" PRId64,
                           dialect->durably, dialect->hosts, beat, dialect->greatest,
                           json_get_integer(own, "checked", 0), dialect->now_ms,
                           json_get_integer(own, "live_ms", 0), jobs, id, beat);
    /* The other rows of its name are from before a reboot, unless a second agent keeps one live. */
    bool ok =
        store_run(store,
                  xformat("INSERT INTO %s (id, name_id, host, beat, checked, expires_ms, jobs) "
                          "VALUES ('%016" PRIx64 "', '%016" PRIx64 "', %s, 0, 0, 0, '') %s",
                          dialect->hosts, id, name_id, host, dialect->engine->keep_duplicate),
                  NULL, NULL) &&
        store_run(store, xstrdup(update), NULL, NULL) &&
        store_run(store,
                  xformat("DELETE FROM %s WHERE name_id = '%016" PRIx64 "' AND id <> '%016" PRIx64
                          "' AND expires_ms < %s",
                          dialect->hosts, name_id, id, dialect->now_ms),
                  NULL, NULL);
    free(update);
    free(jobs);
    free(host);
    return ok;
}

/* A host that is not on the roster counts for as long as it keeps reporting. */
static void hear_host(void *context, const char *const *values, size_t count)
{
    struct poll *poll = context;
    enum word word = (enum word)strtol(values[1], NULL, 10);
    bool is_checked = poll->round && strtoll(values[2], NULL, 10) >= poll->round;
    bool is_live = strcmp(values[3], "1") == 0;
    if (!is_live && !map_has(poll->roster, values[0]))
        return;
    map_add(&poll->heard, values[0]);
    strings_add(&poll->hosts[word], values[0]);
    if (word <= FINISHED_EMPTY && !is_checked)
        strings_add(&poll->hosts[UNCHECKED], values[0]);
    if (!is_live && !poll->has_begun)
        strings_add(&poll->hosts[SILENT], values[0]);
}

static bool hear_hosts(struct store *store, const char *job, const char *version, struct poll *poll)
{
    bool ok = store_run(
        store,
        xformat("SELECT host, CASE WHEN jobs LIKE '%% %s:%s:+%%' THEN %d WHEN jobs LIKE "
                "'%% %s:%s:0%%' THEN %d WHEN jobs LIKE '%% %s:%s:%%' THEN %d WHEN jobs LIKE "
                "'%% %s:%%' THEN %d ELSE %d END, checked, CASE WHEN expires_ms >= %s THEN 1 ELSE 0 "
                "END FROM %s",
                job, version, FINISHED, job, version, FINISHED_EMPTY, job, version, UNFINISHED, job,
                OTHER_VERSION, LACKING, store->dialect->now_ms, store->dialect->hosts),
        hear_host, poll);
    for (uint32_t i = 0; i < poll->roster->count; i++)
        if (!map_has(&poll->heard, map_key(poll->roster, i)))
            strings_add(&poll->hosts[MISSING], map_key(poll->roster, i));
    return ok;
}

/* A job that has no task on any host is not finished. */
static enum word worst_word(const struct poll *poll)
{
    for (enum word word = MISSING; word > UNCHECKED; word--)
        if (poll->hosts[word].count)
            return word;
    if (!poll->hosts[FINISHED].count)
        return FINISHED_EMPTY;
    return poll->hosts[UNCHECKED].count ? UNCHECKED : poll->hosts[SILENT].count ? SILENT : FINISHED;
}

static bool open_round(struct store *store, const char *id)
{
    int64_t number;
    return store_count(store, &number) &&
           store_run(store,
                     xformat("INSERT INTO %s (id, counter) VALUES ('%s', %" PRId64 ") %s",
                             store->dialect->rounds, id, number,
                             store->dialect->engine->keep_duplicate),
                     NULL, NULL);
}

static void write_verdict(struct json *verdict, enum word word, struct strings *hosts)
{
    json_add_bool(verdict, "finished", word == FINISHED);
    if (word == FINISHED)
        return;
    json_add_string(verdict, "cause", causes[word]);
    json_add_integer(verdict, "count", (int64_t)hosts->count);
    struct json *named = json_add_array(verdict, "hosts");
    strings_sort(hosts);
    for (size_t i = 0; i < hosts->count && i < MOST_NAMED; i++)
        json_add_string(named, NULL, hosts->items[i]);
}

static bool is_hash(const char *text)
{
    return strlen(text) == 16 && strspn(text, "0123456789abcdef") == 16;
}

static bool judge(struct store *store, const struct json *wait, const struct map *roster,
                  struct json *verdicts)
{
    const char *job = json_get_string(wait, "job", "");
    const char *version = json_get_string(wait, "version", "");
    const char *rounds = store->dialect->rounds;
    if (!wait->key || !is_hash(wait->key) || !is_hash(job) || !is_hash(version))
        return session_fail(store->session, FAULT_HOPELESS,
                            "a wait's key, job and version are 16 hexadecimal digits each");
    struct poll poll = {.roster = roster, .has_begun = json_get_bool(wait, "begun", false)};
    bool ok =
        store_fetch(store, xformat("SELECT counter FROM %s WHERE id = '%s'", rounds, wait->key),
                    &poll.round) &&
        hear_hosts(store, job, version, &poll);
    enum word word = worst_word(&poll);
    if (ok && word == UNCHECKED && !poll.round)
        ok = open_round(store, wait->key);
    else if (ok && word > UNCHECKED && poll.round)
        ok = store_run(store,
                       xformat("DELETE FROM %s WHERE id = '%s' AND counter = %" PRId64, rounds,
                               wait->key, poll.round),
                       NULL, NULL);
    write_verdict(json_add_object(verdicts, wait->key), word, &poll.hosts[word]);
    for (size_t i = 0; i < WORDS; i++)
        strings_free(&poll.hosts[i]);
    map_free(&poll.heard, NULL);
    return ok;
}

static bool exchange(struct store *store, const struct json *own, const struct map *roster)
{
    struct json *reply = json_new_object();
    struct json *verdicts = json_add_object(reply, "waits");
    int64_t round = 0;
    bool ok = store_open(store) && write_own_row(store, own);
    JSON_EACH (wait, json_get(own, "waits"))
        ok = ok && judge(store, wait, roster, verdicts);
    if (!ok || !store_fetch(store, xformat("SELECT max(counter) FROM %s", store->dialect->rounds),
                            &round)) {
        json_free(reply);
        session_disconnect(store->session);
        return false;
    }
    json_add_integer(reply, "round", round);
    json_add_integer(reply, "roster", roster->count);
    print_line(reply);
    return true;
}

static bool read_roster(const struct json *own, struct map *roster, struct error *error)
{
    const char *path = json_get_string(own, "roster", "");
    struct strings names = {0};
    bool ok = !json_first(json_get(own, "waits")) ||
              (roster_read(path, &names, error) &&
               (names.count || FAIL(error, "%s: the roster names no host", path)));
    for (size_t i = 0; i < names.count; i++)
        map_add(roster, names.items[i]);
    strings_free(&names);
    return ok;
}

bool mode_fleet(const struct request *request, struct error *error)
{
    if (!*json_get_string(request->data, "host", ""))
        return FAIL(error, "\"data\" must be an object with this host's name as \"host\"");
    struct map roster = {0};
    struct json *own = json_add_copy(NULL, NULL, request->data);
    /* Other hosts need this one's row even so. */
    bool has_roster = read_roster(own, &roster, error);
    if (!has_roster)
        json_free(json_get(own, "waits"));
    struct store store = store_new(request, FORMAT_HOSTS);
    store.patience_ms = PATIENCE_MS;
    bool ok = false;
    /* Hosts that make the tables at once get in each other's way. */
    for (int tries = 0; !ok && tries < TRIES && (!tries || store.session->fault != FAULT_LOST);
         tries++)
        ok = exchange(&store, own, &roster);
    if (!ok)
        error_set(error, "the shared store cannot be used: %s", store.session->error.text);
    store_free(&store);
    json_free(own);
    map_free(&roster, NULL);
    return ok && has_roster;
}
