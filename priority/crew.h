/* The workers of one session: the one that serves it, and the parallel workers that PostgreSQL
 * starts for it. */
#pragma once

#include "priority/worker.h"

/* Says whether a thread is some crew's own, and so is meant to be idle. */
typedef bool crew_spares(const void *context, pid_t id);

struct crew *crew_new(const char *ledger, const struct identity *leader, crew_spares *spares,
                      const void *context, struct error *error);
/* Raises them all for good. Accepts NULL. */
void crew_release(struct crew *crew);

pid_t crew_leader(const struct crew *crew);
bool crew_has_work(const struct crew *crew);
void crew_assign(struct crew *crew, enum priority_work work);
/* Call it every LOOK_EVERY_MS while it has work. */
void crew_look(struct crew *crew);
/* Whether any of them has starved since the last call. */
bool crew_take_starved(struct crew *crew);
