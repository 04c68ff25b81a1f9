#include "common/os/process_tree.h"

#include "common/base/map.h"

#include <signal.h>
#include <stdio.h>

enum { MOST_WALKS = 4 };

struct members {
    process_list list;
    struct map pids;
};

static void admit(struct members *members, const struct process *process)
{
    char key[16];
    snprintf(key, sizeof key, "%d", process->pid);
    if (map_add(&members->pids, key) == members->list.count)
        ARRAY_PUSH(members->list, *process);
}

/* A parent younger than its child is a stranger who took the PID while we looked. */
static void admit_child(struct members *members, size_t parent, const struct process *child)
{
    if (members->list.items[parent].started <= child->started)
        admit(members, child);
}

/* Frees the members. */
static size_t signal_members(struct members *members, pid_t spared, int signal)
{
    size_t count = 0;
    for (size_t i = 0; i < members->list.count; i++) {
        const struct process *process = &members->list.items[i];
        if (process->dead || process->pid == spared)
            continue;
        process_signal(process, signal);
        /* A stopped process would act on nothing but KILL. */
        if (signal != SIGKILL)
            process_signal(process, SIGCONT);
        count++;
    }
    ARRAY_FREE(members->list);
    map_free(&members->pids, NULL);
    return count;
}

static bool is_still_there(const struct process *process)
{
    struct process now;
    return process_read(process->pid, &now) && now.started == process->started;
}

/* The first member is the root. Returns false if the kernel does not list children. */
static bool walk(struct members *members)
{
    bool ok = true;
    for (size_t i = 0; ok && i < members->list.count; i++) {
        process_list children = {0};
        ok = process_list_children(members->list.items[i].pid, &children) || i > 0;
        /* Otherwise these may be the children of a stranger who has taken its PID. */
        if (children.count && (i == 0 || is_still_there(&members->list.items[i])))
            for (size_t j = 0; j < children.count; j++)
                admit_child(members, i, &children.items[j]);
        ARRAY_FREE(children);
    }
    return ok;
}

size_t process_tree_signal(pid_t root, int signal)
{
    struct members members = {0};
    admit(&members, &(struct process){.pid = root});
    /* An exit hides processes from a walk, by moving them to a parent that it has passed. So no
     * signal is sent until a walk has found nobody new. */
    bool listed = true;
    for (size_t walks = 0, known = 0; listed && known < members.list.count && walks < MOST_WALKS;
         walks++) {
        known = walks ? members.list.count : 0;
        listed = walk(&members);
    }
    size_t count = signal_members(&members, root, signal);
    if (listed)
        return count;
    struct census census = census_take();
    count = census_signal_tree(&census, root, signal);
    census_free(&census);
    return count;
}

static int compare_parents(const void *left, const void *right)
{
    return ((const struct process *)left)->parent - ((const struct process *)right)->parent;
}

static int compare_sessions(const void *left, const void *right)
{
    return ((const struct process *)left)->session - ((const struct process *)right)->session;
}

struct census census_take(void)
{
    struct census census = {0};
    census.taken = process_list_all(&census.by_parent);
    for (size_t i = 0; i < census.by_parent.count; i++)
        ARRAY_PUSH(census.by_session, census.by_parent.items[i]);
    ARRAY_SORT(census.by_parent, compare_parents);
    ARRAY_SORT(census.by_session, compare_sessions);
    return census;
}

void census_free(struct census *census)
{
    ARRAY_FREE(census->by_parent);
    ARRAY_FREE(census->by_session);
    census->taken = false;
}

/* The index of the first process that does not sort before the key. */
static size_t find_first(const process_list *sorted, struct process key,
                         int (*compare)(const void *, const void *))
{
    size_t low = 0;
    for (size_t high = sorted->count; low < high;) {
        size_t middle = low + (high - low) / 2;
        if (compare(&sorted->items[middle], &key) < 0)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

static void admit_descendants(struct members *members, const struct census *census)
{
    const process_list *all = &census->by_parent;
    for (size_t i = 0; i < members->list.count; i++) {
        struct process key = {.parent = members->list.items[i].pid};
        for (size_t j = find_first(all, key, compare_parents);
             j < all->count && all->items[j].parent == key.parent; j++)
            admit_child(members, i, &all->items[j]);
    }
}

size_t census_signal_tree(const struct census *census, pid_t root, int signal)
{
    if (!census->taken)
        return 1;
    struct members members = {0};
    const process_list *all = &census->by_session;
    for (size_t i = find_first(all, (struct process){.session = root}, compare_sessions);
         i < all->count && all->items[i].session == root; i++)
        admit(&members, &all->items[i]);
    admit_descendants(&members, census);
    return signal_members(&members, root, signal);
}

size_t census_signal_from(const struct census *census, const process_list *tops, int signal)
{
    struct members members = {0};
    for (size_t i = 0; i < tops->count; i++)
        admit(&members, &tops->items[i]);
    admit_descendants(&members, census);
    return signal_members(&members, 0, signal);
}
