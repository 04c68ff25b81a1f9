/* Puts each new config and each new tree in use, and notices when the config files change. */
#include "agent/agent.h"

#include "common/base/clock.h"

enum {
    /* Waking up is most of what an idle agent costs. */
    LOOK_EVERY_MS = 500,
    /* Editors and deployment tools write in steps. */
    STILL_FOR_MS = 300,
    SIEVE_SLICE_MS = 10,
};

const struct config *reload_newest(const struct agent *agent)
{
    return agent->next_config    ? agent->next_config
           : agent->sieve.config ? agent->sieve.config
                                 : agent->config;
}

static void configure_parts(struct agent *agent)
{
    const struct daemon_settings *settings = &agent->config->daemon;
    publisher_configure(agent->publisher, &settings->aggregators, &agent->config->keys);
    control_configure(agent);
    logs_set_limits(agent->logs,
                    (struct log_limits){settings->log_bytes_total, settings->log_retention_ms,
                                        settings->log_prune_frequency_ms});
    timer_within(agent->pruning.timer, settings->prune_after_ms);
}

/* Puts what is in the sieve in use, if anything is. */
static void finish_adopting(struct agent *agent)
{
    struct config *config = agent->sieve.config;
    struct tree *tree = agent->sieve.tree;
    if (!config)
        return;
    struct config *old_config = agent->config == config ? NULL : agent->config;
    struct tree *old_tree = agent->tree == tree ? NULL : agent->tree;
    struct model model = sieve_finish(&agent->sieve);
    timer_at(agent->sieve_timer, CLOCK_NEVER);
    agent->known = agent->known || old_tree;
    agent_drop_statuses(agent);
    sched_configure(agent->sched, &model);
    agent->config = config;
    agent->tree = tree;
    config_free(old_config);
    tree_free(old_tree);
    if (old_config)
        configure_parts(agent);
    agent_drop_statuses(agent);
    recent_configure(agent);
    holds_configure(agent);
    orphans_review(agent);
    agent_load_statuses(agent);
}

static void sift(void *context)
{
    struct agent *agent = context;
    if (agent->phase == PHASE_CLOSED)
        return;
    if (sieve_advance(&agent->sieve, clock_now_ms() + SIEVE_SLICE_MS))
        finish_adopting(agent);
    else
        timer_after(agent->sieve_timer, 0);
}

/* Takes over both; either may be the one already in use. The sieve must be empty. */
static void adopt(struct agent *agent, struct config *config, struct tree *tree)
{
    agent->sieve = sieve_begin(config, tree);
    sift(agent);
}

static void drop_next(struct agent *agent)
{
    feed_free(agent->next_feed);
    config_free(agent->next_config);
    agent->next_feed = NULL;
    agent->next_config = NULL;
}

static void on_nodes(void *context, struct feed *feed, struct tree *tree)
{
    struct agent *agent = context;
    if (!tree) {
        dispatch(agent);
        return;
    }
    finish_adopting(agent);
    struct config *config = agent->config;
    if (feed == agent->next_feed) {
        feed_free(agent->feed);
        agent->feed = feed;
        config = agent->next_config;
        agent->next_feed = NULL;
        agent->next_config = NULL;
    }
    adopt(agent, config, tree);
}

static struct feed *start_feed(struct agent *agent, struct config *config)
{
    struct plan *plan = config->plan;
    config->plan = NULL;
    return feed_new(agent->base, plan, &agent->pruning.retired, on_nodes, agent);
}

static void take_config(struct agent *agent, struct config *config)
{
    finish_adopting(agent);
    if (agent->next_config && config->plan_hash == agent->next_config->plan_hash) {
        config_free(agent->next_config);
        agent->next_config = config;
        return;
    }
    drop_next(agent);
    if (config->plan_hash == agent->config->plan_hash) {
        adopt(agent, config, agent->tree);
    } else if (agent->known) {
        agent->next_config = config;
        agent->next_feed = start_feed(agent, config);
    } else {
        feed_free(agent->feed);
        agent->feed = start_feed(agent, config);
        adopt(agent, config, agent->tree);
    }
}

/* Repeats no warning that has already been logged. */
static void log_new_problems(const struct problems *problems, const struct config *previous)
{
    for (size_t i = 0; i < problems->list.count; i++) {
        const struct problem *problem = &problems->list.items[i];
        if (problem->is_error)
            log_error("%s", problem->message);
        else if (!previous || !strings_contain(&previous->warnings, problem->message))
            log_warning("%s", problem->message);
    }
}

struct config *reload_load(struct agent *agent)
{
    const struct config *previous = reload_newest(agent);
    struct problems problems = {0};
    agent->watch.loaded = agent->watch.seen = layers_signature(agent->flags->config_path);
    struct config *config = config_load(
        &(struct config_inputs){agent->flags, &agent->host, agent->central, previous}, &problems);
    log_new_problems(&problems, previous);
    struct error error;
    if (config && !config_load_secrets(config, !previous, &error)) {
        log_error("%s", error.text);
        config_free(config);
        config = NULL;
    } else if (!config) {
        problems_summarize(&problems, &error);
    }
    replace_string(&agent->config_error, config ? NULL : error.text);
    problems_free(&problems);
    return config;
}

void reload_config(struct agent *agent)
{
    if (agent->phase == PHASE_CLOSED)
        return;
    struct config *config = reload_load(agent);
    if (config) {
        log_info("config reloaded: %zu job%s", config->jobs.count,
                 config->jobs.count == 1 ? "" : "s");
        central_save(agent->central);
        take_config(agent, config);
    } else {
        log_warning("the last good config stays in use");
    }
    dispatch(agent);
}

void reload_everything(struct agent *agent)
{
    reload_config(agent);
    feed_refresh(agent->feed);
    if (agent->next_feed)
        feed_refresh(agent->next_feed);
}

/* Polling, unlike inotify, follows symbolic links, replaced folders and network mounts. */
static void look_at_files(void *context)
{
    struct agent *agent = context;
    uint64_t signature = layers_signature(agent->flags->config_path);
    bool still = signature == agent->watch.seen;
    agent->watch.seen = signature;
    timer_after(agent->watch.timer, still ? LOOK_EVERY_MS : STILL_FOR_MS);
    if (still && signature != agent->watch.loaded)
        reload_config(agent);
}

static void on_central_output(void *agent)
{
    reload_config(agent);
}

void reload_begin(struct agent *agent, struct config *config, struct wire handover)
{
    struct draft draft;
    draft_init(&draft, config->daemon.name);
    agent->config = config;
    agent->tree = tree_from_draft(&draft, ORDER_ORIGINAL, 0);
    sched_configure(agent->sched, &(struct model){.tree = agent->tree});
    handover_adopt_tasks(agent, handover);
    agent->feed = start_feed(agent, config);
    configure_parts(agent);
    agent->sieve_timer = timer_new(agent->base, sift, agent);
    agent->sieve = sieve_begin(config, agent->tree);
    finish_adopting(agent);
    central_save(agent->central);
    central_start(agent->central, agent->base, on_central_output, dispatch, agent);
    agent->watch.timer = timer_new(agent->base, look_at_files, agent);
    timer_after(agent->watch.timer, LOOK_EVERY_MS);
}

void reload_end(struct agent *agent)
{
    central_stop(agent->central);
    timer_free(agent->watch.timer);
    timer_free(agent->sieve_timer);
    struct sieve unused = agent->sieve;
    sieve_free(&agent->sieve);
    config_free(unused.config == agent->config ? NULL : unused.config);
    tree_free(unused.tree == agent->tree ? NULL : unused.tree);
    drop_next(agent);
    feed_free(agent->feed);
    config_free(agent->config);
    tree_free(agent->tree);
}
