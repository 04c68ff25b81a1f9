/* A folder with a file for each worker that may be lowered, so that a guard can undo what a killed
 * one left. A guard holds a lock on each file of its own. */
#pragma once

#include "priority/setting.h"

struct ledger_entry {
    int fd;
    char *path;
};

/* Fails if the worker is in the ledger already. */
bool ledger_add(const char *folder, const struct identity *identity, struct setting normal,
                struct ledger_entry *entry, struct error *error);
/* Call it once the worker is at its normal priority for good. */
void ledger_remove(struct ledger_entry *entry);
/* Raises the workers of guards that have died. Returns how many files are still locked. */
size_t ledger_settle(const char *folder);
