#include "agent/inspect/inspect.h"

#include "agent/config/central.h"
#include "agent/lifecycle/lifecycle.h"
#include "common/base/clock.h"
#include "common/base/hash.h"
#include "common/base/text.h"
#include "common/base/units.h"
#include "nodesrc/source.h"

#include <stdio.h>

static void print_json(const struct json *value, bool indented)
{
    struct buf text = {0};
    json_write(&text, value, indented);
    printf("%s%s", text.data, indented ? "" : "\n");
    buf_free(&text);
}

/* A line for each value that is not an object with members. path names the object. */
static void print_sources(const struct json *object, struct buf *path)
{
    size_t path_length = path->length;
    JSON_EACH (member, object) {
        buf_format(path, "%s%s", path_length ? "." : "", member->key);
        if (member->type == JSON_OBJECT && member->count) {
            print_sources(member, path);
        } else {
            struct buf line = {0};
            struct buf printable = {0};
            buf_format(&line, "%s:%u: %s = ", member->place.file, member->place.line, path->data);
            json_write(&line, member, false);
            text_add_printable(&printable, line.data);
            puts(printable.data);
            buf_free(&printable);
            buf_free(&line);
        }
        buf_truncate(path, path_length);
    }
}

static void print_node_json(const struct config *config, const struct tree *tree, uint32_t index)
{
    const struct node *node = &tree->nodes[index];
    const struct strings *tags = tree_tags(tree, index);
    struct json *line = json_new_object();
    json_add_string(line, "name", tree_name(tree, index));
    json_add_string(line, "level", config->levels.items[node->level]);
    json_add_string(line, "parent", index ? tree_name(tree, node->parent) : NULL);
    json_add_bool(line, "enabled", node->enabled);
    json_add_strings(line, "tags", tags ? tags : &(struct strings){0});
    print_json(line, false);
    json_free(line);
}

/* indent holds the lines that run down past this node. */
static void draw_node(const struct config *config, const struct tree *tree, uint32_t index,
                      struct buf *indent)
{
    const struct node *node = &tree->nodes[index];
    const struct strings *tags = tree_tags(tree, index);
    bool is_last = index && index + 1 == tree_children_end(tree, node->parent);
    struct buf label = {0};
    buf_format(&label, "%s  (%s", tree_name(tree, index), config->levels.items[node->level]);
    if (!node->enabled)
        buf_add_text(&label, ", disabled");
    if (node->first_replica != index || tree_next_replica(tree, index) != NO_NODE)
        buf_add_text(&label, ", replica");
    for (size_t i = 0; tags && i < tags->count; i++)
        buf_format(&label, "%s%s", i ? " " : ", tags: ", tags->items[i]);
    struct buf printable = {0};
    text_add_printable(&printable, label.data);
    printf("%s%s%s)\n", buf_text(indent), !index ? "" : is_last ? "└── " : "├── ", printable.data);
    buf_add_text(indent, !index ? "" : is_last ? "    " : "│   ");
    buf_free(&printable);
    buf_free(&label);
}

static void print_subtree(const struct config *config, const struct tree *tree, uint32_t index,
                          bool as_json, struct buf *indent)
{
    size_t indent_length = indent->length;
    if (as_json)
        print_node_json(config, tree, index);
    else
        draw_node(config, tree, index, indent);
    for (uint32_t child = tree->nodes[index].first_child; child < tree_children_end(tree, index);
         child++)
        print_subtree(config, tree, child, as_json, indent);
    buf_truncate(indent, indent_length);
}

static int64_t now_of(const struct flags *flags)
{
    return flags->at < 0 ? clock_wall_ms() / 1000 : flags->at;
}

/* --check runs no script and lists no folder, so that it can check a config meant for other hosts.
 */
static bool build_nodes(const struct flags *flags, struct config *config, struct tree **tree)
{
    struct listings listings;
    listings_init(&listings, config->plan, NULL, false);
    if (flags->mode == MODE_LIST_NODES && config->plan->order == ORDER_RANDOM)
        config->plan->order = ORDER_ORIGINAL;
    struct build build = {.plan = config->plan,
                          .listings = &listings,
                          .now = now_of(flags),
                          .seed = random_seed(),
                          .patient = true};
    if (flags->mode == MODE_CHECK)
        build_run(&build);
    else
        build_run_and_fetch(&build, &listings);
    for (size_t i = 0; i < build.warnings.count; i++)
        log_warning("%s", build.warnings.items[i]);
    struct strings errors = {0};
    size_t error_count = build_collect_errors(&build, SIZE_MAX, &errors);
    for (size_t i = 0; i < errors.count; i++)
        log_error("%s", errors.items[i]);
    strings_free(&errors);
    build_clear(&build);
    listings_free(&listings);
    *tree = build.tree;
    return !error_count;
}

static void print_times(const char *kind, const char *name, const struct cron *cron, int64_t delay,
                        int64_t now)
{
    struct buf line = {0};
    buf_format(&line, "next times of %s \"", kind);
    text_add_printable(&line, name);
    buf_add_text(&line, "\": ");
    cron_write_next(&line, cron, now - delay + 1);
    if (delay)
        buf_format(&line, "; each %s later on this host", duration_format((double)delay).text);
    puts(line.data);
    buf_free(&line);
}

static void print_schedules(const struct config *config, int64_t now)
{
    for (size_t i = 0; i < config->jobs.count; i++) {
        const struct job *job = config->jobs.items[i];
        if (job->schedule.kind == SCHEDULE_TIMED)
            print_times(job->enabled ? "job" : "the disabled job", job->spec.name,
                        &job->schedule.cron, job->schedule.delay, now);
    }
    for (size_t i = 0; i < config->plan->schedules.count; i++) {
        const struct plan_schedule *item = &config->plan->schedules.items[i];
        print_times("level", config->levels.items[item->level], item->cron, item->delay, now);
    }
}

static bool use_nodes(const struct flags *flags, struct config *config, bool jobs_are_valid)
{
    struct tree *tree;
    struct buf indent = {0};
    struct error error;
    bool ok = build_nodes(flags, config, &tree);
    if (ok && flags->mode == MODE_LIST_NODES) {
        print_subtree(config, tree, 0, flags->json, &indent);
    } else if (ok && flags->mode == MODE_DRY_RUN) {
        ok = dry_run(config, tree, &error);
        if (!ok)
            log_error("%s", error.text);
    } else if (ok && jobs_are_valid) {
        printf("%s is valid: %zu job%s\n", flags->config_path, config->jobs.count,
               config->jobs.count == 1 ? "" : "s");
        print_schedules(config, now_of(flags));
    }
    buf_free(&indent);
    tree_free(tree);
    return ok && (jobs_are_valid || flags->mode == MODE_LIST_NODES);
}

static bool answer_upgrade_check(struct config *config)
{
    struct error error;
    if (!config_load_secrets(config, true, &error) || !upgrade_check_files(config, &error) ||
        !upgrade_check_jobs(config, &error)) {
        log_error("%s", error.text);
        return false;
    }
    struct json *answer = upgrade_answer(config);
    print_json(answer, false);
    json_free(answer);
    return true;
}

int inspect(const struct flags *flags)
{
    struct host host = {0};
    struct central *central = central_new();
    struct problems problems = {0};
    struct config *config =
        config_load(&(struct config_inputs){flags, &host, central, NULL}, &problems);
    problems_log(&problems);
    bool ok = config != NULL;
    struct error error;
    if (!ok && flags->mode == MODE_UPGRADE_CHECK) {
        /* The running agent quotes the last line. */
        problems_summarize(&problems, &error);
        log_error("the config is refused: %s", error.text);
    } else if (ok && flags->mode == MODE_UPGRADE_CHECK) {
        ok = answer_upgrade_check(config);
    } else if (ok && flags->mode == MODE_SALVAGE) {
        ok = statuses_salvage(config->daemon.data_dir, &error);
        if (!ok)
            log_error("%s", error.text);
    } else if (ok && flags->sources) {
        struct buf path = {0};
        print_sources(config->merged, &path);
        buf_free(&path);
    } else if (ok && flags->mode == MODE_PRINT_CONFIG) {
        print_json(config->merged, true);
    } else if (ok) {
        ok = use_nodes(flags, config, !problems.error_count);
    }
    config_free(config);
    problems_free(&problems);
    central_free(central);
    host_free(&host);
    return !ok ? EXIT_USAGE : fflush(stdout) == 0 ? EXIT_SUCCESS : EXIT_FAILURE;
}
