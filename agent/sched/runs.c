/* The memory of runs. Most end under the model that they began in, so a new run is one block, with
 * its arrays inside and its names borrowed from that model. */
#include "agent/sched/internal.h"

struct run *run_new(const struct tree *tree, struct sched_job *job, const uint32_t *path)
{
    size_t length = job->spec->level + 1;
    struct run *run = xreallocarray(NULL, 1,
                                    sizeof *run + job->needs.count * sizeof(struct holding) +
                                        (length + 1) * sizeof(char *));
    *run = (struct run){.job = job, .name = tree->nodes[path[length - 1]].name};
    run->holdings.items = (struct holding *)(run + 1);
    run->path = (struct strings){(char **)(run->holdings.items + job->needs.count), length, 0};
    for (size_t level = 0; level < length; level++)
        run->path.items[level] = (char *)tree_name(tree, path[level]);
    run->path.items[length] = NULL;
    return run;
}

void run_stop_borrowing(struct run *run)
{
    if (run->name == MAP_NONE)
        return;
    struct run borrower = *run;
    *run = (struct run){.job = run->job,
                        .released = run->released,
                        .period = run->period,
                        .name = MAP_NONE,
                        .link = run->link};
    strings_add_all(&run->path, &borrower.path);
    for (size_t i = 0; i < borrower.holdings.count; i++) {
        struct holding holding = borrower.holdings.items[i];
        holding.resource_name = xstrdup(holding.resource_name);
        ARRAY_PUSH(run->holdings, holding);
    }
}

void run_free(struct run *run)
{
    for (size_t i = 0; i < run->holdings.count; i++)
        strings_free(&run->holdings.items[i].ids);
    if (run->name == MAP_NONE) {
        for (size_t i = 0; i < run->holdings.count; i++)
            free(run->holdings.items[i].resource_name);
        ARRAY_FREE(run->holdings);
        strings_free(&run->path);
    }
    free(run);
}

const char *run_node(const struct run *run)
{
    return run->path.items[run->path.count - 1];
}

const struct run *sched_first_run(const struct sched *sched)
{
    return LIST_FIRST(&sched->runs);
}

const struct run *run_next(const struct run *run)
{
    return LIST_NEXT(run, link);
}
