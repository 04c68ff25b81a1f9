/* bistroctl shared: who holds each shared resource, and who waits for it. */
#include "ctl/shared.h"

#include "common/base/units.h"

enum { MOST_SUMMARIZED = 5, MOST_NAMED = 3 };

static const char *number_text(const struct json *object, const char *key)
{
    return json_is(json_get(object, key), JSON_NUMBER) ? json_get(object, key)->text : "0";
}

static void add_heading(struct buf *line, const struct json *pool)
{
    const char *scope = json_get_string(pool, "scope", "");
    buf_format(line, "%s%s%s%s: %s of %s in use", json_get_string(pool, "resource", ""),
               *scope ? " for " : "", scope,
               json_get_bool(pool, "own_only", false) ? ", counting only this host" : "",
               number_text(pool, "used"), number_text(pool, "limit"));
}

static void print_disagreement(const struct json *pool)
{
    if (json_get_string(pool, "lowered_by", NULL))
        print_styled(WARY,
                     "The hosts disagree: the limit of %s is %s on %s, and up to %s elsewhere.",
                     json_get_string(pool, "resource", ""), number_text(pool, "limit"),
                     json_get_string(pool, "lowered_by", ""), number_text(pool, "highest_limit"));
}

static void add_hosts(struct buf *line, const char *lead, const struct json *pool, const char *key,
                      const char *count_key)
{
    struct strings hosts = {0};
    int64_t rest = json_get_integer(pool, count_key, 0);
    JSON_EACH (party, json_get(pool, key)) {
        const char *host = json_get_string(party, "host", "");
        if (!strings_contain(&hosts, host) && hosts.count < MOST_NAMED) {
            buf_format(line, "%s%s", hosts.count ? ", " : lead, host);
            strings_add(&hosts, host);
        }
        rest -= strings_contain(&hosts, host);
    }
    if (rest > 0)
        buf_format(line, " and %s more", grouped(rest).text);
    strings_free(&hosts);
}

static void show_summary(const struct invocation *invocation, const struct json *reply)
{
    int64_t shown = 0, total = json_get_integer(reply, "total", 0);
    for (const struct json *pool = json_first(json_get(reply, "shared"));
         pool && shown < MOST_SUMMARIZED; pool = pool->next, shown++) {
        struct buf line = {0};
        add_heading(&line, pool);
        add_hosts(&line, " on ", pool, "holders", "holder_count");
        add_hosts(&line, "; waiting: ", pool, "waiters", "waiter_count");
        print_line("Shared %s", line.data);
        print_disagreement(pool);
        buf_free(&line);
    }
    if (total > shown)
        print_line("`bistroctl shared` lists %s more.", grouped(total - shown).text);
}

void print_shared_summary(const struct invocation *invocation)
{
    struct invocation own = *invocation;
    own.command = &command_shared;
    get_and_show(&own, "/v1/shared", show_summary);
}

static void add_parties(struct table *table, const struct json *pool, const char *key,
                        const char *state)
{
    JSON_EACH (party, json_get(pool, key)) {
        table_add(table, "  %s", state);
        table_add_member(table, party, "host");
        table_add_member(table, party, "job");
        table_add_member(table, party, "node");
        table_add_member(table, party, "amount");
        table_add(table, "%s", duration_format(json_get_number(party, "for_sec", 0)).text);
    }
}

static void show_shared(const struct invocation *invocation, const struct json *reply)
{
    JSON_EACH (pool, json_get(reply, "shared")) {
        struct buf line = {0};
        struct table table = {.alignment = "llllrr"};
        add_heading(&line, pool);
        if (pool->previous)
            print_line("%s", "");
        print_styled(BOLD, "%s by %s, and %s waiting", line.data,
                     counted(json_get_integer(pool, "holder_count", 0), "task").text,
                     grouped(json_get_integer(pool, "waiter_count", 0)).text);
        print_disagreement(pool);
        table_add(&table, "%s", "");
        table_add_headings(&table, "HOST JOB NODE AMOUNT FOR");
        add_parties(&table, pool, "holders", "holds");
        add_parties(&table, pool, "waiters", "waits");
        table_print(&table);
        buf_free(&line);
    }
    if (!json_get_integer(reply, "total", 0))
        print_line("No task holds a shared resource, or is in line for one.");
    print_page_note(reply, "shared", flag_text(invocation, "offset"));
    if (json_get_integer(reply, "hosts_not_live", 0))
        print_host_states(reply);
}

static bool run_shared(struct invocation *invocation)
{
    return get_and_show(invocation, "/v1/shared", show_shared);
}

const struct ctl_command command_shared = {
    "shared",   "[JOB]", "Show who holds each shared resource, and who waits",
    0,          1,       (const char *const[]){"limit", "offset", NULL},
    run_shared,
};
