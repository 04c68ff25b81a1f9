/* The record of how far a task has got, and the table in which the database keeps it. */
#pragma once

#include "sql/request.h"

/* A zeroed record is that of a task that has not started. It owns its strings. */
struct record {
    int64_t period, restart;
    char *table_id;  /* as the engine's identify() gives it; NULL if there was no table */
    char *storage;   /* as its mark_storage() gives it, or NULL */
    char *statement; /* the script's fingerprint */
    bool done;
    int64_t step;                 /* the first that is not finished */
    char *key;                    /* that this step follows; NULL before its first chunk */
    struct strings after, last;   /* where its last chunk ended, and where the step will end */
    int64_t rows, total, changed; /* gone through, estimated, and changed by the statements */
};

void record_forget(struct record *record);
void record_copy(struct record *to, const struct record *from);
/* Whether any work is recorded. */
bool record_has_work(const struct record *record);
/* For a checkpoint that the agent keeps. */
void record_to_json(const struct record *record, struct json *object);
void record_from_json(struct record *record, const struct json *object);

/* These use the request's row of the table, in the open transaction. The first locks the row, and
 * adds it if it is missing, so that those who run the same task take turns. */
bool record_lock(struct session *session, const struct request *request, struct record *record);
bool record_peek(struct session *session, const struct request *request, struct record *record);
bool record_save(struct session *session, const struct request *request,
                 const struct record *record);

/* How the table stands to its record. A refilled one may or may not still hold the work. */
enum standing { STANDING_GOOD, STANDING_REFILLED, STANDING_INVALID };

typedef void record_callback(void *context, const char *job, const char *node,
                             const struct record *record, enum standing standing);
/* Gives the records of the request's job in its database, or of all jobs if it names none. */
bool records_list(struct session *session, const struct request *request, record_callback *each,
                  void *context);
/* Deletes a few of the records that are old and whose tables are gone. Needs no transaction. */
bool records_prune(struct session *session);
