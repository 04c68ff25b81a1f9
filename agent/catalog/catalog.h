/* The config and the tree of nodes that are in use, and those that are waiting to be. */
#pragma once

#include "agent/config/config.h"
#include "agent/runner/wire.h"
#include "common/os/loop.h"
#include "nodesrc/feed.h"

struct catalog;

/* A new config or tree, or both, that has just been put in use. */
struct adoption {
    const struct model *model;
    bool config_is_new;
    /* These two are NULL unless the tree is new. listings.h describes a census. */
    const struct tree *old_tree;
    const struct map *census;
};

struct catalog_events {
    /* The old config and tree last until this returns. */
    void (*adopted)(void *context, const struct adoption *adoption);
    /* Only a problem has come or gone. */
    loop_callback *changed;
    void *context;
};

struct catalog *catalog_new(struct event_base *base, const struct flags *flags);
/* Loads the config at start. Logs its problems, and returns false if it cannot be used. After an
 * upgrade it takes up the config and nodes of the handover, and the files then count as an edit. */
bool catalog_load(struct catalog *catalog, struct wire handover);
/* Puts that config in use, and starts listing nodes and watching the files. Call it only with the
 * data directory locked. past is borrowed. */
void catalog_start(struct catalog *catalog, const struct past *past, struct catalog_events events);
/* Frees the config and the tree, and cancels what runs in the background. Let the loop run until
 * that has ended before catalog_free(). */
void catalog_close(struct catalog *catalog);
void catalog_free(struct catalog *catalog);

/* Both are valid until the next adoption. */
const struct config *catalog_config(const struct catalog *catalog);
const struct tree *catalog_tree(const struct catalog *catalog);
/* A number that changes at each adoption. */
uint64_t catalog_generation(const struct catalog *catalog);
/* One that changes only if the tree or its levels may have. */
uint64_t catalog_tree_generation(const struct catalog *catalog);
/* Until the first build, the tree has only the instance. Later, single nodes may be unlisted. */
bool catalog_knows_nodes(const struct catalog *catalog);
/* Whether there is no tree because building it has failed. */
bool catalog_cannot_list(const struct catalog *catalog);
/* Why the children of an unlisted node are not known, or NULL if its source has yet to answer. */
const char *catalog_parent_error(const struct catalog *catalog, uint32_t node);
/* The latest good config, which may not be in use yet. */
const struct config *catalog_newest(const struct catalog *catalog);
/* Whether a new config or tree is on its way, other than by a retry of what has failed. */
bool catalog_is_changing(const struct catalog *catalog);

/* Reads the files now. Returns NULL, or why they are not in use. */
const char *catalog_reload(struct catalog *catalog);
/* The database server is now in that role, which decides what jobs have tasks here. */
void catalog_set_role(struct catalog *catalog, enum role role);
/* Lists the nodes again now. */
void catalog_relist(struct catalog *catalog);
/* Looks for changes everywhere now: in the files, the central config and the nodes. */
void catalog_refresh(struct catalog *catalog);
/* What is in use has every change from before this monotonic time, but for what is failing or
 * refused. With a job, only the listings above its tasks count. */
int64_t catalog_as_of_ms(const struct catalog *catalog, const struct job *job);
/* Whether the files have changed, and are about to be read. */
bool catalog_sees_an_edit(const struct catalog *catalog);
/* Why the files, or the nodes that they ask for, are not in use; or NULL. */
const char *catalog_refusal(const struct catalog *catalog);
/* Whether some config command is failing, so that the central config may have changed unseen. */
bool catalog_lacks_central_config(const struct catalog *catalog);
/* Why a listing under which the job may have tasks is failing, or NULL. */
const char *catalog_listing_failure(const struct catalog *catalog, const struct job *job);

void catalog_add_problems(const struct catalog *catalog, struct strings *errors,
                          struct strings *warnings);

/* Appends to an upgrade's handover. */
void catalog_save(const struct catalog *catalog, struct buf *handover);
/* Whether the nodes in use could be built again from a handover. */
bool catalog_can_be_saved(const struct catalog *catalog, struct error *error);
