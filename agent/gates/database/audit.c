/* Where a task's record in its database differs from its status here, the record wins.
 *
 * An audit reads the records in the background. A task that is done here but not there runs again.
 * On a standby, which has no tasks, the job stays in doubt until the records show it done.
 *
 * The records are also all that a new primary inherits. So an audit writes this host's reruns into
 * them, and takes from them the periods that another host has opened or finished. */
#include "agent/gates/internal.h"

#include "agent/gates/database/claims.h"
#include "common/base/clock.h"
#include "common/os/background.h"

#include <inttypes.h>
#include <poll.h>

/* While there is a finding, audits take up no more than a twentieth of the time. */
enum { QUIET_GAP_MS = 300000, LEAST_GAP_MS = 1000, REST_FACTOR = 20 };

struct audit {
    struct gates *gates; /* NULL once it has been abandoned */
    struct background *thread;
    struct json *database;
    struct map claims; /* by database node, to struct claims */
    struct map findings;
    int64_t began_ms;
};

struct finding {
    uint64_t basis; /* as basis_of() gave it when the audit began */
    int64_t left;
    char *example, *failure;
    bool lacks_rerun; /* the example does */
    /* Of the job's records: the latest period, and the earliest that any has finished, or 0 if one
     * is unfinished. */
    int64_t latest_period, least_finished;
};

static void free_finding(void *context)
{
    struct finding *finding = context;
    free(finding->example);
    free(finding->failure);
    free(finding);
}

static bool is_audited(const struct job *job)
{
    return job_is_recorded(job) &&
           (!job_is_out_of_role(job) || (job->run_on == ROLE_PRIMARY && job->config->role));
}

static int64_t newest_period(const struct gates *gates, const struct job *job)
{
    const struct period *period = periods_newest(gates->parts.results, job->spec.name);
    return period ? period->time : 0;
}

static bool is_between_periods(const struct gates *gates, const struct job *job)
{
    return job->schedule.kind && !periods_open(gates->parts.results, job->spec.name);
}

/* A finding holds for as long as this stays the same. The primary learns of new work by itself,
 * but a standby only by another audit. */
static uint64_t basis_of(const struct gates *gates, const struct job *job)
{
    return job_is_out_of_role(job)
               ? 1 + catalog_generation(gates->parts.catalog) + (uint64_t)newest_period(gates, job)
               : 0;
}

static const struct finding *finding_of(const struct gates *gates, const struct job *job)
{
    const struct finding *finding = map_get(&gates->audits.findings, job->spec.name);
    return finding && finding->basis == basis_of(gates, job) ? finding : NULL;
}

static bool would_be_task(const struct job *job, const struct tree *tree, uint32_t node)
{
    if (tree->nodes[node].foreign)
        return false;
    for (; tree->nodes[node].enabled && job_takes_node_in_its_role(job, tree, node);
         node = tree->nodes[node].parent)
        if (!node)
            return true;
    return false;
}

static void add_claims(struct audit *audit, const struct job *job)
{
    const struct gates *gates = audit->gates;
    const struct tree *tree = catalog_tree(gates->parts.catalog);
    const struct sched_job *tasks = sched_find_job(gates->parts.sched, job->spec.name);
    unsigned level = job->spec.level;
    bool is_standby = job_is_out_of_role(job), is_between = is_between_periods(gates, job);
    *(struct finding *)map_slot(&audit->findings, job->spec.name, sizeof(struct finding)) =
        (struct finding){.basis = basis_of(gates, job), .least_finished = INT64_MAX};
    for (uint32_t node = tree->level_start[level]; node < tree->level_start[level + 1]; node++) {
        struct task_view task = sched_task_at(gates->parts.sched, tasks, node);
        if (is_standby ? !would_be_task(job, tree, node) : !task.in_job)
            continue;
        struct claim claim = {
            .is_done = task.state == TASK_DONE,
            .writes_restart = !is_standby && !is_between && task.state != TASK_RUNNING,
            .period = newest_period(gates, job),
            .restart =
                results_restart(gates->parts.results, job->spec.name, tree_name(tree, node))};
        if (!is_standby && !claim.is_done && !claim.restart && !job->schedule.kind)
            continue;
        claim.job = xstrdup(job->spec.name);
        claim.node = xstrdup(tree_name(tree, node));
        uint32_t database = level > job->config->database_level ? tree->nodes[node].parent : node;
        struct claims *claims = map_slot(&audit->claims, tree_name(tree, database), sizeof *claims);
        ARRAY_PUSH(claims->list, claim);
    }
}

static void check_all(void *context, int cancel_fd)
{
    struct audit *audit = context;
    for (uint32_t i = 0;
         i < audit->claims.count && poll(&(struct pollfd){cancel_fd, POLLIN, 0}, 1, 0) != 1; i++)
        claims_check(map_value(&audit->claims, i), audit->database, map_key(&audit->claims, i),
                     cancel_fd);
}

static bool is_borne_out(const struct gates *gates, const struct job *job,
                         const struct claim *claim)
{
    const struct record_summary *record = &claim->record;
    if (!record->exists)
        return job->schedule.kind && !claim->period;
    if (!record->is_done || record->period < claim->period)
        return false;
    /* What happens to a table after its period has closed is the next period's business. */
    if (is_between_periods(gates, job))
        return true;
    bool trusts_table = job->if_changed && strcmp(job->if_changed, "continue") == 0;
    return record->is_valid && (!record->is_refilled || trusts_table) &&
           record->restart >= claim->restart;
}

static void note_record(struct finding *finding, const struct record_summary *record)
{
    int64_t finished = record->is_done ? record->period : 0;
    if (record->period > finding->latest_period)
        finding->latest_period = record->period;
    if (record->exists && finished < finding->least_finished)
        finding->least_finished = finished;
}

/* Between periods no task can run to find out that another host has done it. */
static void credit(struct results *results, const struct claim *claim)
{
    const struct period *period = periods_newest(results, claim->job);
    if (!period || results_fault(results))
        return;
    struct status status = {
        .state = TASK_DONE, .bits = BIT_DONE, .time = period->opened_at, .node_time = -1};
    results_import(results, claim->job, claim->node, &status);
}

/* Returns whether it made a task wait again. */
static bool settle(struct audit *audit, const struct claims *claims, const struct claim *claim)
{
    struct gates *gates = audit->gates;
    struct results *results = gates->parts.results;
    const struct job *job = config_find_job(catalog_config(gates->parts.catalog), claim->job);
    struct finding *finding = map_get(&audit->findings, claim->job);
    if (!job || !is_audited(job) || finding->basis != basis_of(gates, job))
        return false;
    if (claims->failure) {
        replace_string(&finding->failure, claims->failure);
        return false;
    }
    note_record(finding, &claim->record);
    results_hear_of_restart(results, claim->record.restart);
    if (claim->period != newest_period(gates, job))
        return false;
    bool agrees = is_borne_out(gates, job, claim);
    if (job_is_out_of_role(job)) {
        if (!agrees && !finding->left++) {
            finding->example = xstrdup(claim->node);
            finding->lacks_rerun = claim->record.is_done && claim->record.restart < claim->restart;
        }
    } else if (!is_between_periods(gates, job)) {
        return !agrees && claim->is_done && results_retract(results, claim->job, claim->node);
    } else if (agrees && !claim->is_done) {
        credit(results, claim);
    }
    return false;
}

/* A standby keeps in step, so that it is ready. A primary opens a period only to finish it. */
static void follow_periods(struct gates *gates)
{
    const struct config *config = catalog_config(gates->parts.catalog);
    for (size_t i = 0; i < config->jobs.count; i++) {
        const struct job *job = config->jobs.items[i];
        const struct finding *finding = finding_of(gates, job);
        if (finding && job->schedule.kind && is_audited(job) &&
            (job_is_out_of_role(job) || finding->least_finished < finding->latest_period))
            periods_follow(gates->parts.results, job, finding->latest_period);
    }
}

static void take_findings(struct audit *audit)
{
    struct audits *audits = &audit->gates->audits;
    size_t retracted = 0;
    for (uint32_t i = 0; i < audit->claims.count; i++) {
        const struct claims *claims = map_value(&audit->claims, i);
        for (size_t j = 0; j < claims->list.count; j++)
            retracted += settle(audit, claims, &claims->list.items[j]);
    }
    if (retracted)
        log_warning(
            "%zu done task%s will run again, since the database's record does not bear that out",
            retracted, retracted == 1 ? "" : "s");
    map_free(&audits->findings, free_finding);
    audits->findings = audit->findings;
    audit->findings = (struct map){0};
    int64_t gap_ms = QUIET_GAP_MS;
    for (uint32_t i = 0; i < audits->findings.count; i++) {
        const struct finding *finding = map_value(&audits->findings, i);
        if (finding->left || finding->failure)
            gap_ms = LEAST_GAP_MS + REST_FACTOR * (clock_now_ms() - audit->began_ms);
    }
    audits->running = NULL;
    audits->as_of_ms = audit->began_ms;
    audits->due_ms = clock_now_ms() + (gap_ms < QUIET_GAP_MS ? gap_ms : QUIET_GAP_MS);
    follow_periods(audit->gates);
    gates_review(audit->gates);
    callback_run(audit->gates->parts.wake);
}

static void on_checked(void *context)
{
    struct audit *audit = context;
    if (audit->gates)
        take_findings(audit);
    map_free(&audit->claims, claims_free);
    map_free(&audit->findings, free_finding);
    json_free(audit->database);
    free(audit);
}

static void begin(struct gates *gates, const struct config *config)
{
    struct audit *audit = xcalloc(1, sizeof *audit);
    *audit = (struct audit){.gates = gates,
                            .database = json_add_copy(NULL, NULL, config->database),
                            .began_ms = clock_now_ms()};
    for (size_t i = 0; i < config->jobs.count; i++)
        if (is_audited(config->jobs.items[i]))
            add_claims(audit, config->jobs.items[i]);
    gates->audits.running = audit;
    gates->audits.has_new_rerun = false;
    audit->thread = background_start(gates->parts.base, check_all, on_checked, audit);
}

int64_t audit_advance(struct gates *gates, int64_t now_ms)
{
    const struct config *config = catalog_config(gates->parts.catalog);
    struct audits *audits = &gates->audits;
    bool has_jobs = false;
    bool is_due = audits->due_ms <= now_ms || audits->has_new_rerun ||
                  audits->as_of_ms < gates->checks.asked_ms;
    for (size_t i = 0; i < config->jobs.count; i++) {
        const struct job *job = config->jobs.items[i];
        has_jobs = has_jobs || is_audited(job);
        is_due = is_due || (is_audited(job) && !finding_of(gates, job));
    }
    if (!has_jobs || audits->running || gates->phase != PHASE_RUNNING ||
        !catalog_knows_nodes(gates->parts.catalog) || results_read_fault(gates->parts.results))
        return CLOCK_NEVER;
    if (is_due)
        begin(gates, config);
    return is_due ? CLOCK_NEVER : audits->due_ms;
}

void gates_note_rerun(struct gates *gates)
{
    gates->audits.has_new_rerun = true;
    callback_run(gates->parts.wake);
}

void audit_abandon(struct gates *gates)
{
    struct audits *audits = &gates->audits;
    if (audits->running) {
        audits->running->gates = NULL;
        background_cancel(audits->running->thread);
        audits->running = NULL;
    }
}

void audit_distrust(struct gates *gates)
{
    audit_abandon(gates);
    map_free(&gates->audits.findings, free_finding);
}

int64_t audit_as_of_ms(const struct gates *gates, const struct job *job)
{
    return is_audited(job) ? gates->audits.as_of_ms : CLOCK_NEVER;
}

void audit_add_doubts(const struct gates *gates, const struct job *job, struct holds *doubts)
{
    if (!is_audited(job) || (job->run_on && gates->server.failure && !gates->server.is_sure))
        return;
    const struct finding *finding = finding_of(gates, job);
    if (!finding)
        holds_add(doubts, HOLD_PENDING, "reading the job's record in the database");
    else if (finding->failure)
        holds_add(doubts, HOLD_DATABASE, "the job's record cannot be read: %.300s",
                  finding->failure);
    else if (finding->lacks_rerun)
        holds_add(doubts, HOLD_RECORD,
                  "a rerun that this host was given as the primary has been lost, as for %s; "
                  "give it again on the new primary",
                  finding->example);
    else if (finding->left)
        holds_add(doubts, HOLD_RECORD,
                  "a standby's copy of the record shows %" PRId64
                  " task%s left for the primary, such as %s",
                  finding->left, finding->left == 1 ? "" : "s", finding->example);
}

void audit_add_holds(const struct gates *gates, const struct job *job, struct holds *holds)
{
    for (size_t i = 0; !job_is_out_of_role(job) && i < job->spec.depends_on.count; i++) {
        const struct job *first = config_find_job(job->config, job->spec.depends_on.items[i]);
        if (first && is_audited(first) && !job_is_out_of_role(first) && !finding_of(gates, first))
            holds_add(holds, HOLD_PENDING, "reading the record of \"%s\" in the database",
                      first->spec.name);
    }
}
