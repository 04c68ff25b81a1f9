/* What the files of this folder share: the hosts that a request asks about, and groups of them. */
#pragma once

#include "common/view/roll.h"

/* The index of the first host whose name is not before this one. */
size_t view_seek(const struct view *view, const char *name);
/* The host with that name, or NULL. */
const struct member *view_find(const struct view *view, const char *name);
void view_source_release(struct view_source source);

/* The `host`, `label`, `job` and `group_by` parameters, applied. */
struct scope {
    const char *job, *group_by; /* NULL if not given */
    bool is_whole;              /* it has every host */
    ARRAY(const struct member *) hosts;
};

void write_host_states(struct json *object, const struct totals *totals);

/* For a bad request, or if needs_job and no host has that job, answers it and returns false. */
bool scope_open(struct scope *scope, const struct view *view, struct http_request *request,
                bool needs_job);
void scope_close(struct scope *scope);
/* Adds its hosts to a roll, in groups by their value of the group_by label, which is "" for none.
 * Returns how many groups there are. */
size_t scope_add_groups(const struct scope *scope, struct roll *roll);

/* Hosts that have something in common: how many, and the first few. */
#define CROWD_SAMPLES 10

struct crowd {
    int64_t count;
    const char *text; /* borrowed */
    bool is_fault;    /* the text is that of a hold which is one */
    const struct member *samples[CROWD_SAMPLES];
};

void crowd_add(struct crowd *crowd, const struct member *member);
/* Adds "hosts" and "samples" to an object. */
void crowd_write(struct json *object, const struct crowd *crowd);

struct entry {
    const char *key;
    void *value;
};

/* A map's entries, to be freed: by key; or, if each value starts with an int64_t count, the largest
 * first. */
struct entry *entries_by_key(const struct map *map);
struct entry *entries_by_count(const struct map *map);

/* Returns the reply, and may fill the roll with one more member of it. For a bad request, answers
 * it and returns NULL. */
typedef struct json *view_function(const struct view *view, struct http_request *request,
                                   struct roll *roll);

view_function view_jobs, view_job, view_hosts, view_host, view_failures, view_heatmap, view_labels,
    view_history, view_successes, view_shared;

/* shared.c */
void view_shared_metrics(const struct view *view, struct buf *out);

/* history.c: adds "periods", the newest few of a job on the scope's hosts. */
void write_periods(struct json *object, const struct scope *scope, const char *job, size_t most);

/* jobs.c */
void write_commonest(struct json *object, const char *key, const struct map *tallies);
void write_job_total(struct json *object, const struct totals *totals, const char *name);
/* Adds "rate" and "eta_sec"; a negative eta is null. */
void write_pace(struct json *object, double rate, double eta);
