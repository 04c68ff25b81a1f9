/* The state of the gates, shared by the files of this folder only. */
#pragma once

#include "agent/fleet/subscription.h"
#include "agent/gates/database/watcher.h"
#include "agent/gates/gates.h"

/* For how long each kind of hold has kept a recurring job's tasks waiting in this period. */
struct delays {
    int64_t looked_ms; /* monotonic; 0 while it has no task waiting */
    int64_t waited_ms; /* in all, outside closed windows */
    uint32_t kinds;    /* a bit for each that held it at the latest look */
    int64_t held_ms[HOLD_KINDS];
    char *texts[HOLD_KINDS];
};

struct server {
    struct watcher *watcher;
    uint64_t request_hash;
    bool is_sure;  /* the latest reading gave its role */
    char *failure; /* why it did not, or NULL */
};

struct audits {
    struct audit *running;
    struct map findings; /* by job, from the latest that ended */
    int64_t as_of_ms;    /* when that one began */
    int64_t due_ms;
    bool has_new_rerun;
};

struct fleet_waits {
    struct timer *timer;
    struct exchange *exchange; /* the one that is running, or NULL */
    struct json *reply;        /* of the latest that ended, or NULL */
    char *failure;             /* why that has none */
    int64_t reply_ms;          /* when it began */
    int64_t roster_size;
    uint64_t settings_hash, told_hash;
    int64_t round, round_ms; /* the store's newest, and when it was heard of */
    int64_t checked;         /* the newest since which the config and nodes have been looked at */
};

struct gates {
    struct gates_parts parts;
    enum phase phase;
    bool is_timed; /* the timer is set */
    bool has_checked_name;
    struct timer *timer;
    struct throttles throttles;
    struct pauses pauses;
    struct server server;
    struct audits audits;
    struct fleet_waits fleet_waits;
    struct map failures_in_a_row; /* by job, to an int64_t */
    struct map delays;            /* by job, to struct delays */
    struct {
        struct map finishing; /* by job, to an int64_t: when its last task was done */
        int64_t asked_ms;     /* when a refresh was last asked for */
        int64_t as_of_ms;     /* the catalog's, when it was last looked at */
        int64_t look_at_ms;
    } checks;
    struct {
        struct subscription *subscription;
        int64_t saved_version;
        uint64_t labels_hash;
        int64_t refresh;          /* as in the latest orders */
        int64_t awaited_until_ms; /* nothing starts before this, unless orders come */
    } orders;
};

/* holds.c: whether something holds a job that the scheduler cannot see by itself. */
bool holds_suspend(const struct gates *gates, const struct job *job);

/* pausing.c */
void pausing_save(struct gates *gates);
/* Has a job pause itself. The caller must review the gates. */
void pausing_trip(struct gates *gates, const struct job *job, const char *reason, int64_t since_ms);
/* As gates_resume(), but the caller must review the gates. */
bool pausing_lift(struct gates *gates, enum pause_kind kind, const char *job);
/* Returns whether any pause has an end yet to come. */
bool pausing_lift_lapsed(struct gates *gates);

/* renaming.c: once the nodes are known, looks at whether the host's name has changed. */
void renaming_review(struct gates *gates);

/* orders.c */
void orders_begin(struct gates *gates, bool upgraded);
void orders_configure(struct gates *gates);

/* saving.c. Call it once the pauses are read. */
void saving_restore_gates(struct gates *gates, struct wire handover);

/* delays.c: notes what holds a recurring job now. Returns whether it has tasks waiting. */
bool delays_look(struct gates *gates, const struct job *job);
void delays_free(void *context);

/* doubts.c: tells the scheduler which jobs are in doubt. Returns when to call it again. */
int64_t doubts_review(struct gates *gates, int64_t now_ms);
void doubts_note_done(struct gates *gates, const struct job *job);

/* fleet_waits.c. The first is its timer's callback. */
void fleet_waits_look(void *context);
void fleet_waits_configure(struct gates *gates);
void fleet_waits_stop(struct gates *gates);
void fleet_waits_add_holds(const struct gates *gates, const struct job *job, struct holds *holds);

/* turns.c: asks chunked tasks to make way. Returns whether any is running. */
bool turns_review(struct gates *gates);

/* database/server.c. What was last heard outlasts a stop, for the agent's last report. */
void server_stop(struct gates *gates);
void server_configure(struct gates *gates, const struct config *config);
void server_add_doubts(const struct gates *gates, const struct job *job, struct holds *doubts);

/* database/audit.c. The first begins an audit if one is due, and returns when to call it again. */
int64_t audit_advance(struct gates *gates, int64_t now_ms);
/* Both abandon the audit that is running. The second also forgets what earlier ones found. */
void audit_abandon(struct gates *gates);
void audit_distrust(struct gates *gates);
/* When the job's records were last read; CLOCK_NEVER if it needs no such thing. */
int64_t audit_as_of_ms(const struct gates *gates, const struct job *job);
void audit_add_doubts(const struct gates *gates, const struct job *job, struct holds *doubts);
/* Holds a job until what it depends on has been compared with a server that may have lost work. */
void audit_add_holds(const struct gates *gates, const struct job *job, struct holds *holds);
