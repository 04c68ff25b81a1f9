#include "aggregator/told.h"

static void free_host(void *context)
{
    struct told_host *host = context;
    if (host)
        map_free(&host->jobs, free);
    free(host);
}

struct told_host *told_host(struct told *told, const char *host)
{
    return map_slot(&told->hosts, host, sizeof(struct told_host));
}

static void restore_host(void *told, const char *name, const struct json *value)
{
    struct told_host *host = told_host(told, name);
    host->silent = json_get_bool(value, "silent", false);
    host->refusal = strtoull(json_get_string(value, "refusal", "0"), NULL, 16);
    JSON_EACH (item, json_get(value, "jobs")) {
        struct told_job *job = map_slot(&host->jobs, item->key ? item->key : "", sizeof *job);
        job->unseen = json_get_bool(item, "unseen", false);
        for (int i = 0; i < TROUBLES; i++) {
            int64_t number = json_get_integer(item, trouble_names[i], 0);
            job->troubles.of[i] = number > 0 ? number : 0;
        }
    }
}

static struct json *describe_host(void *told, const char *name)
{
    const struct told_host *host = map_get(&((struct told *)told)->hosts, name);
    if (!host)
        return NULL;
    struct json *value = json_new_object();
    json_add_bool(value, "silent", host->silent);
    json_add_id(value, "refusal", host->refusal);
    struct json *jobs = json_add_object(value, "jobs");
    for (uint32_t i = 0; i < host->jobs.count; i++) {
        const struct told_job *job = map_value(&host->jobs, i);
        struct json *item = json_add_object(jobs, map_key(&host->jobs, i));
        if (job->unseen)
            json_add_bool(item, "unseen", true);
        for (int trouble = 0; trouble < TROUBLES; trouble++)
            if (job->troubles.of[trouble])
                json_add_integer(item, trouble_names[trouble], job->troubles.of[trouble]);
    }
    return value;
}

static void restore_kept(void *told, const char *key, const struct json *value)
{
    ((struct told *)told)->is_kept = true;
}

static struct json *describe_kept(void *told, const char *key)
{
    return ((struct told *)told)->is_kept ? json_new_object() : NULL;
}

void told_init(struct told *told, struct memo *memo)
{
    *told = (struct told){.memo = memo};
    memo_attach(memo, MEMO_HOST, (struct memo_owner){restore_host, describe_host, told});
    memo_attach(memo, MEMO_HOSTS_KEPT, (struct memo_owner){restore_kept, describe_kept, told});
}

void told_reset(struct told *told, bool is_kept)
{
    while (told->hosts.count)
        told_forget(told, map_key(&told->hosts, told->hosts.count - 1));
    told->is_kept = is_kept;
    memo_touch(told->memo, MEMO_HOSTS_KEPT, "");
}

void told_changed(struct told *told, const char *host)
{
    memo_touch(told->memo, MEMO_HOST, host);
}

void told_tidy(struct told *told, const char *name)
{
    const struct told_host *host = map_get(&told->hosts, name);
    if (host && !host->jobs.count && !host->refusal && !host->silent)
        free_host(map_remove(&told->hosts, name));
}

void told_forget(struct told *told, const char *host)
{
    told_changed(told, host);
    free_host(map_remove(&told->hosts, host));
}

void told_free(struct told *told)
{
    map_free(&told->hosts, free_host);
}
