#include "priority/crew.h"

#include "common/base/text.h"
#include "priority/proc.h"

#include <stdio.h>

enum { SEARCH_EVERY_LOOKS = 4 };

struct crew {
    const char *ledger;
    struct worker *leader;
    ARRAY(struct worker *) others;
    char title_of_others[64];
    id_list known;   /* the server's children since the leader that need no second look, sorted */
    long newest_id;  /* as of the last search that left nothing open */
    long long since; /* when the crew was made */
    unsigned looks;
    crew_spares *spares;
    const void *context;
};

struct crew *crew_new(const char *ledger, const struct identity *leader, crew_spares *spares,
                      const void *context, struct error *error)
{
    struct worker *worker = worker_adopt(ledger, leader, error);
    if (!worker)
        return NULL;
    struct crew *crew = xcalloc(1, sizeof *crew);
    *crew = (struct crew){.ledger = ledger,
                          .leader = worker,
                          .since = proc_ticks(),
                          .spares = spares,
                          .context = context};
    snprintf(crew->title_of_others, sizeof crew->title_of_others, " parallel worker for PID %d ",
             proc_inner_id(leader->worker.pid));
    return crew;
}

static int compare_ids(const void *left, const void *right)
{
    return *(const pid_t *)left - *(const pid_t *)right;
}

/* Returns false for a child that is too young to have a title of its own. */
static bool consider(struct crew *crew, pid_t child)
{
    struct identity identity = crew->leader->identity;
    if (!process_read(child, &identity.worker) || identity.worker.parent != identity.server.pid)
        return true;
    struct proc_text title = proc_read(child, "cmdline");
    if (!strstr(title.text, crew->title_of_others))
        return text_starts_with(title.text, "postgres: ");
    struct error unused;
    struct worker *worker = worker_adopt(crew->ledger, &identity, &unused);
    if (worker) {
        worker_assign(worker, crew->leader->work);
        ARRAY_PUSH(crew->others, worker);
    }
    return true;
}

/* Returns whether every child has been judged. */
static bool find_parallel_workers(struct crew *crew)
{
    id_list children = {0}, known = {0};
    bool is_whole = true;
    proc_list_children(crew->leader->identity.server.pid, &children);
    for (size_t i = children.count; i-- > 0 && children.items[i] != crew_leader(crew);) {
        pid_t child = children.items[i];
        if ((crew->known.count &&
             bsearch(&child, crew->known.items, crew->known.count, sizeof child, compare_ids)) ||
            consider(crew, child))
            ARRAY_PUSH(known, child);
        else
            is_whole = false;
    }
    ARRAY_SORT(known, compare_ids);
    ARRAY_FREE(crew->known);
    crew->known = known;
    ARRAY_FREE(children);
    return is_whole;
}

/* InnoDB starts its background threads on demand, from whichever thread needs one. */
static void raise_heirs(const struct crew *crew)
{
    const struct worker *leader = crew->leader;
    if (leader->identity.kind == PRIORITY_MYSQL)
        setting_raise_heirs(&leader->identity.server, crew->since, leader->normal, crew->spares,
                            crew->context);
}

static void search(struct crew *crew)
{
    long newest_id = proc_newest_id();
    if (newest_id && newest_id == crew->newest_id)
        return;
    raise_heirs(crew);
    if (crew->leader->identity.kind != PRIORITY_POSTGRESQL || find_parallel_workers(crew))
        crew->newest_id = newest_id;
}

void crew_release(struct crew *crew)
{
    if (!crew)
        return;
    crew_assign(crew, PRIORITY_NO_WORK);
    raise_heirs(crew);
    for (size_t i = 0; i < crew->others.count; i++)
        worker_release(crew->others.items[i]);
    worker_release(crew->leader);
    ARRAY_FREE(crew->others);
    ARRAY_FREE(crew->known);
    free(crew);
}

pid_t crew_leader(const struct crew *crew)
{
    return crew->leader->identity.worker.pid;
}

bool crew_has_work(const struct crew *crew)
{
    return crew->leader->work != PRIORITY_NO_WORK;
}

void crew_assign(struct crew *crew, enum priority_work work)
{
    bool had_work = crew_has_work(crew);
    worker_assign(crew->leader, work);
    for (size_t i = 0; i < crew->others.count; i++)
        worker_assign(crew->others.items[i], work);
    /* There are no looks without work, so an heir would stay idle meanwhile. */
    if (had_work && !work && crew->leader->identity.kind == PRIORITY_MYSQL)
        search(crew);
}

void crew_look(struct crew *crew)
{
    size_t kept = 0;
    for (size_t i = 0; i < crew->others.count; i++) {
        struct worker *worker = crew->others.items[i];
        crew->leader->has_starved |= worker->has_starved;
        worker->has_starved = false;
        if (worker_look(worker))
            crew->others.items[kept++] = worker;
        else
            worker_release(worker);
    }
    crew->others.count = kept;
    if (worker_look(crew->leader) && ++crew->looks % SEARCH_EVERY_LOOKS == 0)
        search(crew);
}

bool crew_take_starved(struct crew *crew)
{
    bool has_starved = crew->leader->has_starved;
    crew->leader->has_starved = false;
    return has_starved;
}
