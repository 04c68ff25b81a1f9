#include "common/notice/awaited.h"

#include <inttypes.h>

static void restore(void *awaited, const char *job, const struct json *value)
{
    map_add(&((struct awaited *)awaited)->jobs, job);
}

static struct json *describe(void *awaited, const char *job)
{
    return map_has(&((struct awaited *)awaited)->jobs, job) ? json_new_object() : NULL;
}

void awaited_init(struct awaited *awaited, struct memo *memo)
{
    *awaited = (struct awaited){.memo = memo};
    memo_attach(memo, MEMO_AWAITED, (struct memo_owner){restore, describe, awaited});
}

bool awaited_add(struct awaited *awaited, const char *job)
{
    if (map_has(&awaited->jobs, job))
        return false;
    map_add(&awaited->jobs, job);
    memo_touch(awaited->memo, MEMO_AWAITED, job);
    return true;
}

void awaited_remove(struct awaited *awaited, const char *job)
{
    memo_touch(awaited->memo, MEMO_AWAITED, job);
    map_remove(&awaited->jobs, job);
}

void awaited_tell(struct awaited *awaited, struct notifier *notifier, const char *job, bool recurs,
                  int64_t tasks, int64_t hosts)
{
    struct buf message = {0};
    buf_format(&message, "%" PRId64 " %s done", tasks, tasks == 1 ? "task is" : "tasks are");
    if (hosts)
        buf_format(&message, " on %" PRId64 " host%s", hosts, hosts == 1 ? "" : "s");
    /* With no task left, the work has gone away rather than been done. */
    if (tasks)
        notifier_add(notifier, recurs ? EVENT_PERIOD_FINISHED : EVENT_JOB_FINISHED, job, 1,
                     &(struct sample){.message = message.data}, 1);
    buf_free(&message);
    awaited_remove(awaited, job);
}

void awaited_free(struct awaited *awaited)
{
    map_free(&awaited->jobs, NULL);
}
