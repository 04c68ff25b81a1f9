#include "tests/unit/brute.h"

amount brute_limit(const struct brute *brute, int level, int resource, int name)
{
    const struct brute_resource *spec = &brute->resources[level][resource];
    return name == spec->special_name ? spec->special_limit : spec->limit;
}

amount brute_used(const struct brute *brute, int level, int resource, int name, int id)
{
    amount used = 0;
    for (const struct brute_run *run = brute->runs; run < brute->runs + brute->run_count; run++)
        if (!run->released && run->level >= level && run->names[level] == name)
            used += id < 0 ? run->held[level][resource] : run->shares[level][resource][id];
    return used;
}

static bool has_room(const struct brute *brute, int level, int resource, int name, amount demand)
{
    amount limit = brute_limit(brute, level, resource, name);
    if (brute_used(brute, level, resource, name, -1) + demand > limit)
        return false;
    if (!brute->resources[level][resource].indexed)
        return true;
    amount share = demand < AMOUNT_ONE ? demand : AMOUNT_ONE;
    for (int id = 0; id < limit / AMOUNT_ONE; id++)
        demand -= brute_used(brute, level, resource, name, id) + share <= AMOUNT_ONE ? share : 0;
    return demand <= 0;
}

enum question { IS_IN_JOB, IS_FEASIBLE, FITS_NOW };

/* Each question includes those before it. */
static bool path_passes(const struct brute *brute, int job, int index, enum question question)
{
    const struct brute_job *spec = &brute->jobs[job];
    if (brute->nodes[index].level != spec->level)
        return false;
    for (; index >= 0; index = brute->nodes[index].parent) {
        const struct brute_node *node = &brute->nodes[index];
        if (!node->enabled || spec->filtered[node->level][node->name])
            return false;
        for (int resource = 0; resource < BRUTE_RESOURCES; resource++) {
            amount demand = brute->resources[node->level][resource].exists
                                ? spec->demands[node->level][resource]
                                : 0;
            if (demand && question >= IS_FEASIBLE &&
                demand > brute_limit(brute, node->level, resource, node->name))
                return false;
            if (demand && question == FITS_NOW &&
                !has_room(brute, node->level, resource, node->name, demand))
                return false;
        }
    }
    return true;
}

static bool any_replica_passes(const struct brute *brute, int job, int name, enum question question)
{
    for (int index = 0; index < brute->node_count; index++)
        if (brute->nodes[index].name == name && path_passes(brute, job, index, question))
            return true;
    return false;
}

static bool is_ready(const struct brute *brute, int job, int name)
{
    const struct brute_job *spec = &brute->jobs[job];
    if (spec->after_all >= 0 && !brute->jobs[spec->after_all].exists)
        return false;
    if (spec->depends_on >= 0 && (!brute->jobs[spec->depends_on].exists ||
                                  brute->states[spec->depends_on][spec->level][name] != TASK_DONE))
        return false;
    return brute->states[job][spec->level][name] == TASK_WAITING;
}

struct job_counts brute_counts(const struct brute *brute, int job)
{
    struct job_counts counts = {0};
    for (int i = 0; i < brute->run_count; i++)
        counts.states[TASK_RUNNING] += brute->runs[i].job == job;
    for (int name = 0; name < BRUTE_NAMES; name++) {
        enum task_state state = brute->states[job][brute->jobs[job].level][name];
        if (state == TASK_RUNNING || !any_replica_passes(brute, job, name, IS_IN_JOB))
            continue;
        bool feasible = any_replica_passes(brute, job, name, IS_FEASIBLE);
        counts.states[state]++;
        counts.eligible += feasible && is_ready(brute, job, name);
        counts.infeasible += !feasible && state != TASK_DONE && state != TASK_FAILED;
    }
    return counts;
}

static bool is_done_everywhere(const struct brute *brute, int job)
{
    struct job_counts counts = brute_counts(brute, job);
    for (int state = 0; state < TASK_STATES; state++)
        if (state != TASK_DONE && counts.states[state])
            return false;
    return brute->jobs[job].runnable;
}

bool brute_can_start(const struct brute *brute, int job, int node)
{
    const struct brute_job *spec = &brute->jobs[job];
    return spec->exists && spec->runnable && is_ready(brute, job, brute->nodes[node].name) &&
           path_passes(brute, job, node, FITS_NOW) &&
           (spec->after_all < 0 || is_done_everywhere(brute, spec->after_all));
}

static bool has_node(const struct brute *brute, int level, int name)
{
    for (int index = 0; index < brute->node_count; index++)
        if (brute->nodes[index].level == level && brute->nodes[index].name == name)
            return true;
    return false;
}

void brute_count_running(struct brute *brute, int level, int resource, bool is_new)
{
    for (struct brute_run *run = brute->runs; run < brute->runs + brute->run_count; run++) {
        const struct brute_job *job = &brute->jobs[run->job];
        if (run->level >= level && !run->held[level][resource] &&
            has_node(brute, level, run->names[level]) && (is_new || (job->exists && job->runnable)))
            run->held[level][resource] =
                job->exists ? job->demands[level][resource] : BRUTE_DEFAULT_DEMAND;
    }
}
