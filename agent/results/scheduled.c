/* The states of a scheduled job's tasks.
 *
 * Opening a period rewrites no stored status. Instead a task's track says which period its status
 * belongs to, and a status of an earlier period counts for nothing. */
#include "agent/results/internal.h"

static enum task_state state_between_periods(const struct track *track, const struct period *last)
{
    if (track->missed_since)
        return TASK_FAILED;
    return last && track->success_period &&
                   (track->success_period == last->time || track->success_time >= last->opened_at)
               ? TASK_DONE
               : TASK_WAITING;
}

void scheduled_settle(struct recurring *recurring)
{
    const struct map *tracks = &recurring->timeline.tracks;
    const struct period *last = recurring_newest(recurring);
    struct sched_job *tasks = recurring_tasks(recurring);
    for (uint32_t i = 0; (!last || !last->is_open) && i < tracks->count; i++)
        if (((const struct track *)map_value(tracks, i))->present)
            sched_set_state(recurring->results->parts.sched, tasks, map_key(tracks, i),
                            state_between_periods(map_value(tracks, i), last), 0);
}

void scheduled_configure(struct recurring *recurring)
{
    const struct results_parts *parts = &recurring->results->parts;
    const struct tree *tree = catalog_tree(parts->catalog);
    const struct sched_job *tasks = recurring_tasks(recurring);
    const struct map *tracks = &recurring->timeline.tracks;
    unsigned level = config_find_job(catalog_config(parts->catalog), recurring->name)->spec.level;
    recurring->track_level = level;
    for (uint32_t i = 0; i < tracks->count; i++)
        ((struct track *)map_value(tracks, i))->present = false;
    for (uint32_t node = level <= MAX_LEVELS ? tree->level_start[level] : 0;
         level <= MAX_LEVELS && node < tree->level_start[level + 1]; node++)
        if (sched_task_at(parts->sched, tasks, node).in_job)
            recurring_track(recurring, tree_name_in_turn(tree, node))->present = true;
    recurring_recount(recurring);
    scheduled_settle(recurring);
}

bool scheduled_takes_status(struct recurring *recurring, const char *node,
                            const struct status *status)
{
    struct track *track = recurring_track(recurring, node);
    const struct period *last = recurring_newest(recurring);
    /* From before the job had a schedule. */
    if (status->state == TASK_DONE && !track->success_time)
        track->success_time = status->time;
    if (!last || track->result_period != last->time)
        return false;
    if (!last->is_open)
        ledger_set(&recurring->results->ledger, recurring->name, node, status);
    return last->is_open;
}

void scheduled_note_result(struct recurring *recurring, const struct run *run,
                           const struct status *status)
{
    recurring_track(recurring, run_node(run))->result_period = run->period;
    if (status->state == TASK_DONE)
        recurring_succeed(recurring, run_node(run), run->period, status->time);
    else
        recurring_fail(recurring, run_node(run), run->period, status);
}

enum task_state scheduled_state(struct recurring *recurring, const struct run *run,
                                enum task_state state)
{
    const struct period *last = recurring_newest(recurring);
    if (!last || last->time != run->period)
        ledger_set(&recurring->results->ledger, recurring->name, run_node(run), NULL);
    if (last && last->is_open)
        return last->time == run->period ? state : TASK_WAITING;
    return state_between_periods(recurring_track(recurring, run_node(run)), last);
}

/* An export does not say which period a status belongs to, so that goes by its time. */
bool scheduled_note_import(struct recurring *recurring, const char *node,
                           const struct status *status)
{
    struct sched *sched = recurring->results->parts.sched;
    struct track *track = recurring_track(recurring, node);
    const struct period *last = recurring_newest(recurring);
    bool is_current =
        last && status->time >= last->opened_at && track_mark(track, last) != MARK_DONE;
    bool is_news = status->state == TASK_DONE && status->time > track->success_time;
    if (is_current)
        track->result_period = last->time;
    if (is_news && is_current) {
        recurring_succeed(recurring, node, last->time, status->time);
        if (!last->is_open)
            sched_set_state(sched, recurring_tasks(recurring), node, TASK_DONE, 0);
    } else if (is_news || is_current) {
        track->success_time = is_news ? status->time : track->success_time;
        recurring_save_track(recurring, node);
    }
    return is_current || (is_news && !track->result_period);
}

static void take_back(struct recurring *recurring, const char *node)
{
    struct track *track = map_get(&recurring->timeline.tracks, node);
    const struct period *open = must(recurring_newest(recurring));
    if (track && track_mark(track, open) == MARK_DONE &&
        sched_task(recurring->results->parts.sched, recurring_tasks(recurring), node).state !=
            TASK_RUNNING) {
        track_set_mark(track, open, MARK_NONE);
        recurring_save_track(recurring, node);
    }
}

void scheduled_note_rerun(struct recurring *recurring, const char *node)
{
    if (node)
        take_back(recurring, node);
    for (uint32_t i = 0; !node && i < recurring->timeline.tracks.count; i++)
        take_back(recurring, map_key(&recurring->timeline.tracks, i));
}
