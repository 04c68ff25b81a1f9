/* The API's replies, as docs/api.md describes them. Only the type checker reads this file. */

/** @typedef {'live' | 'stale' | 'stopped' | 'missing'} HostState */
/**
 * @typedef {'silent' | 'lacking' | 'empty' | 'done' | 'failing' | 'unknown' | 'held' | 'working' | 'scheduled'
 * } Condition
 */
/** @typedef {'done' | 'failed' | 'backoff' | 'running' | 'waiting'} TaskState */
/** @typedef {Record<TaskState | 'total' | 'infeasible' | 'stuck' | 'blocked' | 'missed' | 'vanished' |
 *   'progress', number>} Counts */
/** @typedef {{unit: string, done: number, total?: number, rate?: number}} Amounts */
/** @typedef {{node: string, running_sec: number, progress?: Amounts}} RunningTask */
/** @typedef {{rate: number, eta_sec: number | null}} Pace */

/**
 * @typedef {Counts & Pace & {
 *   name: string, known: boolean, enabled: boolean, finished: boolean, empty: boolean,
 *   errors: string[], holds: string[], faults: string[], doubts: string[],
 *   units: Amounts[], tasks_without_total: number,
 *   next_time: number | null, oldest_success_time: number | null, never_succeeded: number, periods?: Period[],
 *   hosts: number, hosts_invalid: number, hosts_held: number, hosts_paused: number, hosts_silent: number,
 *   hosts_outdated: number, hosts_without_eta: number, hosts_recurring: number, hosts_scheduled: number,
 * }} Job
 * @typedef {{name: string, faults: string[], longest_tasks: RunningTask[]}} HostJob
 */

/**
 * @typedef {object} Fleet The reply of /v1/jobs.
 * @property {Job[]} jobs
 * @property {Record<HostState, number>} host_states
 * @property {number} hosts_unknown
 * @property {number} hosts_with_errors
 * @property {number} hosts_duplicated
 * @property {string[]} errors
 * @property {string[]} warnings
 * @property {{version: string, bind: string[], control: string[], sealed: boolean}} aggregator
 */

/** @typedef {{hosts: number, samples: string[]}} Crowd */

/**
 * @typedef {'missed' | 'unknown' | 'open' | 'done' | 'empty'} Outcome
 * @typedef {Record<'time' | 'done' | 'missed' | 'left' | 'unreported' | 'hosts', number> & {
 *   outcome: Outcome, manual: boolean, partial: boolean, cause: string | null, cause_host: string | null,
 *   short: Crowd,
 * }} Period
 * @typedef {{job: Job, periods: Period[]}} History
 * @typedef {{host: string, host_state: HostState, node: string, success_time: number | null, missed: boolean}} Success
 * @typedef {{
 *   tasks: Success[], total: number, more: {host: string}[], more_at_most: number, hosts_with_more: number,
 *   unknown: Crowd, recurs: boolean,
 * }} Successes
 */

/** @typedef {[time: number, done: number, failed: number, total: number]} Point */

/** @typedef {{host: string, job: string, node: string, amount: number, for_sec: number}} Party */

/**
 * @typedef {object} Pool One shared resource in one scope.
 * @property {string} resource
 * @property {string} scope
 * @property {number} used
 * @property {number} limit
 * @property {number} highest_limit
 * @property {string | null} lowered_by
 * @property {Party[]} holders
 * @property {number} holder_count
 * @property {Party[]} waiters
 * @property {number} waiter_count
 */

/**
 * @typedef {object} JobDetail The reply of /v1/job.
 * @property {Job} job
 * @property {(Crowd & {config_hash: string})[]} versions
 * @property {number} version_count
 * @property {(Crowd & {hold: string, fault?: boolean})[]} held
 * @property {Crowd} lacking
 * @property {Crowd} silent
 * @property {Crowd} outdated
 * @property {(Crowd & {doubt: string})[]} in_doubt
 * @property {(Pace & {host: string, state: HostState, left: number})[]} slowest_hosts
 * @property {(RunningTask & {host: string})[]} longest_tasks
 * @property {{points: Point[]}} history
 */

/**
 * @typedef {Counts & Pace & {
 *   name: string, state: HostState, condition: Condition, age_sec: number | null,
 *   version: string | null, config_hash: string | null, labels: Record<string, string>,
 *   known: boolean, duplicated: boolean, control: boolean,
 *   holds: string[], errors: string[], warnings: string[],
 * }} Host
 */

/** @typedef {{host: string, node: string, message: string, context?: string}} Sample */
/** @typedef {{job: string, message: string, count: number, hosts: number, samples: Sample[]}} Failure */
/** @typedef {[host: string, condition: Condition, done: number, total: number]} Cell */
/** @typedef {{value: string, cells: Cell[]}} Group */
/** @typedef {{key: string, value_count: number, values: string[]}} Label */

/**
 * @typedef {'pause' | 'resume' | 'forgive' | 'run' | 'accept'} Action
 * @typedef {{job?: string | null, host?: string | null, labels?: Record<string, string>, missed?: boolean}} Target
 * @typedef {Target & {
 *   version: number, action: Action, reason: string | null, kill: boolean, source: string,
 *   time_ms: number, expired: boolean, expires_at_ms?: number,
 *   hosts: number, acknowledged: number, awaited: number,
 *   pending: {name: string, state: HostState, control: boolean}[],
 * }} Order
 */

/**
 * @typedef {{
 *   jobs: Fleet,
 *   job: JobDetail,
 *   history: History,
 *   successes: Successes,
 *   hosts: {hosts: Host[], total: number},
 *   shared: {shared: Pool[], total: number},
 *   host: {host: Host, jobs: HostJob[]},
 *   failures: {failures: Failure[], total: number},
 *   heatmap: {groups: Group[]},
 *   labels: {labels: Label[]},
 *   orders: {orders: Order[], total: number},
 * }} Replies By route.
 */

/** @typedef {Record<string, string | number | string[] | null | undefined>} Query */
/** @typedef {<R extends keyof Replies>(route: R, query?: Query) => Promise<Replies[R]>} Get */

/**
 * A view loads what it shows. Its screen can then be drawn any number of times.
 * @typedef {{title: string, draw: () => import('./dom.js').Content}} Screen
 * @typedef {(get: Get, parameters: Record<string, string | undefined>) => Promise<Screen>} View
 */

export {};
