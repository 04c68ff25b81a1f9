#include "agent/catalog/catalog.h"

#include "agent/catalog/loader.h"
#include "agent/catalog/saving.h"
#include "agent/config/sieve.h"
#include "common/base/clock.h"
#include "common/base/log.h"

enum { SIEVE_SLICE_MS = 10 };

struct catalog {
    struct event_base *base;
    struct loader *loader;
    const struct past *past;
    struct catalog_events events;

    /* In use. */
    struct config *config;
    struct feed *feed;
    struct tree *tree;
    bool known;
    uint64_t generation, tree_generation;
    /* A config with other nodes waits here until they are known, so that its jobs never run on the
     * old ones. */
    struct config *next_config;
    struct feed *next_feed;
    /* Last, a new config or tree waits here, and is owned here, until its filters are applied. */
    struct sieve sieve;
    struct timer *sieve_timer;
    struct map census; /* of the tree in the sieve */

    /* From before an upgrade. */
    struct {
        bool config;              /* the first config in use is that one */
        bool knew_nodes;          /* so they are about to be known again */
        struct listings listings; /* until there is a feed */
    } recalled;
};

const struct config *catalog_config(const struct catalog *catalog)
{
    return catalog->config;
}

const struct tree *catalog_tree(const struct catalog *catalog)
{
    return catalog->tree;
}

uint64_t catalog_generation(const struct catalog *catalog)
{
    return catalog->generation;
}

uint64_t catalog_tree_generation(const struct catalog *catalog)
{
    return catalog->tree_generation;
}

bool catalog_knows_nodes(const struct catalog *catalog)
{
    return catalog->known;
}

bool catalog_cannot_list(const struct catalog *catalog)
{
    return !catalog->known && !catalog_is_changing(catalog);
}

const char *catalog_parent_error(const struct catalog *catalog, uint32_t node)
{
    return feed_parent_error(catalog->feed, tree_name(catalog->tree, node));
}

const struct config *catalog_newest(const struct catalog *catalog)
{
    return catalog->next_config    ? catalog->next_config
           : catalog->sieve.config ? catalog->sieve.config
                                   : catalog->config;
}

bool catalog_is_changing(const struct catalog *catalog)
{
    return catalog->sieve.config || feed_is_waiting(catalog->feed) ||
           (catalog->next_feed && feed_is_waiting(catalog->next_feed));
}

/* Puts what is in the sieve in use, if anything is. */
static void finish_adopting(struct catalog *catalog)
{
    struct config *config = catalog->sieve.config;
    struct tree *tree = catalog->sieve.tree;
    if (!config)
        return;
    struct config *old_config = catalog->config == config ? NULL : catalog->config;
    struct tree *old_tree = catalog->tree == tree ? NULL : catalog->tree;
    struct model model = sieve_finish(&catalog->sieve);
    timer_at(catalog->sieve_timer, CLOCK_NEVER);
    catalog->known = catalog->known || old_tree;
    catalog->config = config;
    catalog->tree = tree;
    catalog->generation++;
    catalog->tree_generation += old_tree || !catalog->known;
    catalog->events.adopted(catalog->events.context,
                            &(struct adoption){&model, old_config != NULL, old_tree,
                                               old_tree ? &catalog->census : NULL});
    map_free(&catalog->census, free);
    config_free(old_config);
    tree_free(old_tree);
}

static void sift(void *context)
{
    struct catalog *catalog = context;
    if (sieve_advance(&catalog->sieve, clock_now_ms() + SIEVE_SLICE_MS))
        finish_adopting(catalog);
    else
        timer_after(catalog->sieve_timer, 0);
}

/* Takes over both; either may be the one already in use. The sieve must be empty. */
static void adopt(struct catalog *catalog, struct config *config, struct tree *tree)
{
    catalog->sieve = sieve_begin(config, tree);
    sift(catalog);
}

static void drop_next(struct catalog *catalog)
{
    feed_free(catalog->next_feed);
    config_free(catalog->next_config);
    catalog->next_feed = NULL;
    catalog->next_config = NULL;
}

static void note_change(void *context)
{
    const struct catalog *catalog = context;
    catalog->events.changed(catalog->events.context);
}

static void on_nodes(void *context, struct feed *feed, struct tree *tree)
{
    struct catalog *catalog = context;
    if (!tree) {
        note_change(catalog);
        return;
    }
    finish_adopting(catalog);
    struct config *config = catalog->config;
    if (feed == catalog->next_feed) {
        feed_free(catalog->feed);
        catalog->feed = feed;
        config = catalog->next_config;
        catalog->next_feed = NULL;
        catalog->next_config = NULL;
    }
    listings_take_census(feed_listings(feed), &catalog->census);
    adopt(catalog, config, tree);
}

static bool has_nodes_to_lose(const struct catalog *catalog)
{
    return catalog->known || catalog->recalled.knew_nodes;
}

/* It inherits the listings of the feed in use; the first inherits those from before an upgrade. */
static struct feed *start_feed(struct catalog *catalog, struct config *config)
{
    struct plan *plan = config->plan;
    config->plan = NULL;
    return feed_new(
        catalog->base, plan,
        (struct feed_options){
            .past = catalog->past,
            .earlier = catalog->feed ? feed_listings(catalog->feed) : &catalog->recalled.listings,
            .trusted = !catalog->feed,
            .on_probation = catalog->feed && has_nodes_to_lose(catalog),
            .callback = on_nodes,
            .context = catalog,
        });
}

static void take_config(struct catalog *catalog, struct config *config)
{
    finish_adopting(catalog);
    if (catalog->next_config && config->plan_hash == catalog->next_config->plan_hash) {
        config_free(catalog->next_config);
        catalog->next_config = config;
        return;
    }
    drop_next(catalog);
    if (config->plan_hash == catalog->config->plan_hash) {
        adopt(catalog, config, catalog->tree);
    } else if (has_nodes_to_lose(catalog)) {
        catalog->next_config = config;
        catalog->next_feed = start_feed(catalog, config);
    } else {
        struct feed *feed = start_feed(catalog, config);
        feed_free(catalog->feed);
        catalog->feed = feed;
        adopt(catalog, config, catalog->tree);
    }
}

const char *catalog_reload(struct catalog *catalog)
{
    struct config *config = loader_load(catalog->loader, catalog_newest(catalog));
    if (config) {
        log_info("config reloaded: %zu job%s", config->jobs.count,
                 config->jobs.count == 1 ? "" : "s");
        take_config(catalog, config);
    } else {
        log_warning("the last good config stays in use");
    }
    note_change(catalog);
    return loader_error(catalog->loader);
}

void catalog_set_role(struct catalog *catalog, enum role role)
{
    finish_adopting(catalog);
    struct config *next =
        catalog->next_config ? loader_with_role(catalog->loader, catalog->next_config, role) : NULL;
    if (next) {
        config_free(catalog->next_config);
        catalog->next_config = next;
    }
    struct config *config = loader_with_role(catalog->loader, catalog->config, role);
    if (config) {
        adopt(catalog, config, catalog->tree);
        finish_adopting(catalog);
    }
}

void catalog_relist(struct catalog *catalog)
{
    feed_refresh(catalog->feed);
    if (catalog->next_feed)
        feed_refresh(catalog->next_feed);
}

void catalog_refresh(struct catalog *catalog)
{
    loader_refresh(catalog->loader);
    catalog_relist(catalog);
}

struct reach {
    const struct tree *tree;
    const struct job *job;
};

static bool is_above_tasks(const void *context, const char *parent)
{
    const struct reach *reach = context;
    return job_has_tasks_below(reach->job, reach->tree, parent);
}

int64_t catalog_as_of_ms(const struct catalog *catalog, const struct job *job)
{
    struct feed_interest interest = {is_above_tasks, &(struct reach){catalog->tree, job}};
    int64_t config_ms = loader_as_of_ms(catalog->loader);
    int64_t nodes_ms = catalog->sieve.config || catalog->next_config
                           ? 0
                           : feed_as_of_ms(catalog->feed, job ? &interest : NULL);
    return config_ms < nodes_ms ? config_ms : nodes_ms;
}

bool catalog_sees_an_edit(const struct catalog *catalog)
{
    return loader_sees_an_edit(catalog->loader);
}

const char *catalog_refusal(const struct catalog *catalog)
{
    if (loader_error(catalog->loader))
        return loader_error(catalog->loader);
    return catalog->next_feed && !feed_is_waiting(catalog->next_feed)
               ? feed_error(catalog->next_feed)
               : NULL;
}

bool catalog_lacks_central_config(const struct catalog *catalog)
{
    struct strings errors = {0};
    loader_add_central_errors(catalog->loader, &errors);
    bool any = errors.count > 0;
    strings_free(&errors);
    return any;
}

const char *catalog_listing_failure(const struct catalog *catalog, const struct job *job)
{
    if (feed_cannot_build(catalog->feed))
        return feed_error(catalog->feed);
    return feed_failure(
        catalog->feed, (struct feed_interest){is_above_tasks, &(struct reach){catalog->tree, job}});
}

void catalog_add_problems(const struct catalog *catalog, struct strings *errors,
                          struct strings *warnings)
{
    if (loader_error(catalog->loader))
        strings_take(errors, xformat("the last good config is in use, because: %s",
                                     loader_error(catalog->loader)));
    if (feed_error(catalog->feed))
        strings_add(errors, feed_error(catalog->feed));
    if (catalog->next_feed && feed_error(catalog->next_feed))
        strings_take(errors, xformat("the last good config and nodes are in use, because: %s",
                                     feed_error(catalog->next_feed)));
    else if (catalog->next_feed)
        strings_add(warnings, "a new config is waiting for its nodes to be listed");
    loader_add_central_errors(catalog->loader, errors);
    strings_add_all(warnings, feed_warnings(catalog->feed));
    strings_add_all(warnings, &catalog->config->warnings);
}

struct catalog *catalog_new(struct event_base *base, const struct flags *flags)
{
    struct catalog *catalog = xcalloc(1, sizeof *catalog);
    *catalog = (struct catalog){
        .base = base, .loader = loader_new(flags), .sieve_timer = timer_new(base, sift, catalog)};
    return catalog;
}

void catalog_save(const struct catalog *catalog, struct buf *handover)
{
    struct buf saved = {0};
    wire_begin(&saved, WIRE_HANDOVER);
    wire_put_integer(&saved, TAG_KNOWN, has_nodes_to_lose(catalog));
    saving_put_config(&saved, catalog->config);
    saving_put_listings(&saved, feed_listings(catalog->feed));
    wire_put_message(handover, TAG_CATALOG, &saved);
}

bool catalog_can_be_saved(const struct catalog *catalog, struct error *error)
{
    return !catalog->known || !feed_cannot_build(catalog->feed) ||
           FAIL(error, "the last good nodes would be lost, because: %s", feed_error(catalog->feed));
}

bool catalog_load(struct catalog *catalog, struct wire handover)
{
    struct wire saved = wire_field(handover, TAG_CATALOG);
    saving_get_listings(saved, &catalog->recalled.listings);
    catalog->config = saved.data ? loader_recall(catalog->loader, saved) : NULL;
    catalog->recalled.config = catalog->config != NULL;
    catalog->recalled.knew_nodes = catalog->config && wire_integer(saved, TAG_KNOWN);
    if (!catalog->config)
        catalog->config = loader_load(catalog->loader, NULL);
    if (!catalog->config)
        return false;
    struct draft draft;
    draft_init(&draft, catalog->config->daemon.name);
    catalog->tree = tree_from_draft(&draft, ORDER_ORIGINAL, 0);
    return true;
}

static void on_outdated(void *catalog)
{
    catalog_reload(catalog);
}

void catalog_start(struct catalog *catalog, const struct past *past, struct catalog_events events)
{
    catalog->past = past;
    catalog->events = events;
    catalog->feed = start_feed(catalog, catalog->config);
    listings_free(&catalog->recalled.listings);
    catalog->sieve = sieve_begin(catalog->config, catalog->tree);
    finish_adopting(catalog);
    loader_watch(catalog->loader, catalog->base, on_outdated, note_change, catalog);
    if (catalog->recalled.config)
        catalog_reload(catalog);
}

void catalog_close(struct catalog *catalog)
{
    loader_stop(catalog->loader);
    timer_free(catalog->sieve_timer);
    struct sieve unused = catalog->sieve;
    sieve_free(&catalog->sieve);
    config_free(unused.config == catalog->config ? NULL : unused.config);
    tree_free(unused.tree == catalog->tree ? NULL : unused.tree);
    drop_next(catalog);
    listings_free(&catalog->recalled.listings);
    map_free(&catalog->census, free);
    feed_free(catalog->feed);
    config_free(catalog->config);
    tree_free(catalog->tree);
}

void catalog_free(struct catalog *catalog)
{
    loader_free(catalog->loader);
    free(catalog);
}
