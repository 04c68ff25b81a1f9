/* The settings that bistro_settings gives to all jobs, and that each job may override. */
#pragma once

#include "agent/sched/backoff.h"
#include "nodesrc/plan.h"

#define JOB_RULE_KEYS                                                                              \
    "level_for_tasks", "backoff", "kill_orphan_tasks_after_sec", "task_subprocess",                \
        "kill_subprocess", "kill_request"

enum kill_method { KILL_TERM, KILL_KILL, KILL_TERM_WAIT_KILL };

struct job_rules {
    unsigned level;
    struct backoff backoff;
    int64_t orphan_delay_ms; /* negative for never */
    enum kill_method kill_method;
    int64_t kill_wait_ms;
    bool use_canary_pipe; /* false ends a task's other processes when its first one exits */
    /* Every key of task_subprocess. The keeper's supervision makes most of them moot, but the
     * envelope API shows them. */
    struct json *task_subprocess;
};

void job_rules_init(struct job_rules *rules, unsigned level, bool kill_orphans);
void job_rules_copy(struct job_rules *to, const struct job_rules *from);
/* Applies the keys that object has. */
void job_rules_read(struct job_rules *rules, const struct json *object,
                    const struct strings *levels, struct problems *problems);
/* Adds them, but for the level, to an object, in Bistro's form. */
void job_rules_write(const struct job_rules *rules, struct json *object);
void job_rules_free(struct job_rules *rules);
