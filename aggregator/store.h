/* Keeps the fleet table, the orders and the history in SQLite, so that a restart forgets none. */
#pragma once

#include "aggregator/book.h"
#include "aggregator/fleet.h"
#include "aggregator/history.h"
#include "common/notice/memo.h"

struct store;

/* Fills all three from the file. It borrows them, and saves them in the background. */
struct store *store_open(struct event_base *base, const char *data_dir, struct fleet *fleet,
                         struct book *book, struct history *history, struct error *error);
/* It lasts as long as the store does. */
struct memo *store_memo(const struct store *store);
/* Call it when the fleet has unsaved hosts. */
void store_changed(struct store *store);
void store_remove_host(struct store *store, const char *name);
void store_save_book(struct store *store);
void store_save_history(struct store *store);
/* Answers with reply, which it takes over, once everything so far is durable. If the disk is
 * failing, it answers at once, and adds "unsaved". */
void store_reply_when_saved(struct store *store, struct http_request *request, struct json *reply);
/* Why the latest save failed, or NULL. */
const char *store_failure(const struct store *store);
/* Saves what is unsaved first. */
void store_close(struct store *store);
