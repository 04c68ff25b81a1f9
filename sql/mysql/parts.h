/* What the files of the engine for MySQL and MariaDB share. Most are the operations of engine.h. */
#pragma once

#include "sql/mysql/link.h"
#include "sql/priority.h"

/* Each of our sessions holds the named lock of this name and its ID, even while it sleeps. */
#define OWN_SESSION_LOCK "bistro-session-"

/* A session's state. */
struct client {
    struct address address;
    struct link link;
    struct link guard; /* opened for the job's first statement */
    struct lag *lag;   /* made when it is first read */
    bool sees_all_threads;
    int warnings_shown;
};

static inline struct link *link_of(const struct session *session)
{
    return &((struct client *)session->state)->link;
}

/* guard.c */

/* Makes the server end the session's work if this process dies. */
bool my_guard(struct session *session);
void my_dismiss_guard(struct session *session);

/* values.c */

void my_add_name(struct buf *out, const char *name);
void my_add_string(struct session *session, struct buf *out, const char *text);
/* Fills a zeroed column from its row of SHOW FULL COLUMNS. False if its type cannot be in a key. */
bool my_make_key_column(struct key_column *column, const struct row *row);
void my_add_key_value(struct session *session, struct buf *out, const struct key_column *column,
                      const char *text);
void my_add_comparison(struct session *session, struct buf *out, const char *qualifier,
                       const struct key_column *column, const char *relation, const char *text);

/* tables.c */

bool my_list_databases(struct session *session, name_callback *each, void *context);
bool my_list_tables(struct session *session, name_callback *each, void *context);
bool my_identify(struct session *session, const struct table *table, struct buf *identity);
bool my_mark(struct session *session, const struct table *table);
bool my_check_marking(struct session *session, const struct table *table);
bool my_describe(struct session *session, const struct table *table, struct table_facts *facts);
bool my_has_records(struct session *session, bool *exists);
bool my_check_records(struct session *session);
bool my_create_records(struct session *session);

/* statements.c */

bool my_execute(struct session *session, const char *sql, int64_t *changed);
bool my_execute_alone(struct session *session, const char *sql, const struct table *table,
                      int64_t *changed);

/* workers.c */

bool my_claim_worker(struct session *session, struct claim *claim);

/* signals.c */

bool my_is_standby(struct session *session, bool *standby);
bool my_read_signal(struct session *session, enum signal_kind kind, struct reading *reading);
void my_free_lag(struct lag *lag);
