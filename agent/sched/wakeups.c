#include "agent/sched/wakeups.h"

static void place(struct wakeups *wakeups, struct wakeup *wakeup, size_t position)
{
    wakeups->heap.items[position] = wakeup;
    wakeup->position = position;
}

/* Moves a wakeup from a hole at position up or down to where it belongs. */
static void settle(struct wakeups *wakeups, struct wakeup *wakeup, size_t position)
{
    struct wakeup **heap = wakeups->heap.items;
    for (; position && heap[(position - 1) / 2]->due > wakeup->due; position = (position - 1) / 2)
        place(wakeups, heap[(position - 1) / 2], position);
    for (size_t child; (child = 2 * position + 1) < wakeups->heap.count; position = child) {
        if (child + 1 < wakeups->heap.count && heap[child + 1]->due < heap[child]->due)
            child++;
        if (heap[child]->due >= wakeup->due)
            break;
        place(wakeups, heap[child], position);
    }
    place(wakeups, wakeup, position);
}

struct wakeup *wakeups_add(struct wakeups *wakeups, struct sched_job *job, const char *node,
                           int64_t due)
{
    size_t size = strlen(node) + 1;
    struct wakeup *wakeup = xcalloc(1, sizeof *wakeup + size);
    wakeup->due = due;
    wakeup->job = job;
    memcpy(wakeup->node, node, size);
    ARRAY_PUSH(wakeups->heap, wakeup);
    settle(wakeups, wakeup, wakeups->heap.count - 1);
    return wakeup;
}

void wakeups_remove(struct wakeups *wakeups, struct wakeup *wakeup)
{
    if (!wakeup)
        return;
    struct wakeup *last = wakeups->heap.items[--wakeups->heap.count];
    if (last != wakeup)
        settle(wakeups, last, wakeup->position);
    free(wakeup);
}

struct wakeup *wakeups_first(const struct wakeups *wakeups)
{
    return wakeups->heap.count ? wakeups->heap.items[0] : NULL;
}
