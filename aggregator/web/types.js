/* The API's replies, as docs/api.md describes them. Only the type checker reads this file. */

/** @typedef {'live' | 'stale' | 'stopped' | 'missing'} HostState */
/** @typedef {'silent' | 'lacking' | 'done' | 'failing' | 'unknown' | 'held' | 'working'} Condition */
/** @typedef {'done' | 'failed' | 'backoff' | 'running' | 'waiting'} TaskState */
/** @typedef {Record<TaskState | 'total' | 'infeasible' | 'stuck' | 'blocked', number>} Counts */
/** @typedef {{rate: number, eta_sec: number | null}} Pace */

/**
 * @typedef {Counts & Pace & {
 *   name: string, known: boolean, enabled: boolean, errors: string[], holds: string[],
 * }} JobBasics
 * @typedef {JobBasics & {
 *   finished: boolean, hosts: number, hosts_invalid: number, hosts_held: number,
 *   hosts_paused: number, hosts_silent: number, hosts_without_eta: number,
 * }} Job
 * @typedef {JobBasics & {
 *   paused: boolean, config_hash: string, longest_tasks: {node: string, running_sec: number}[],
 * }} HostJob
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
/** @typedef {[time: number, done: number, failed: number, total: number]} Point */

/**
 * @typedef {object} JobDetail The reply of /v1/job.
 * @property {Job} job
 * @property {(Crowd & {config_hash: string})[]} versions
 * @property {number} version_count
 * @property {(Crowd & {hold: string})[]} held
 * @property {Crowd} lacking
 * @property {Crowd} silent
 * @property {(Pace & {host: string, state: HostState, left: number})[]} slowest_hosts
 * @property {{host: string, node: string, running_sec: number}[]} longest_tasks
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

/** @typedef {{host: string, node: string, message: string}} Sample */
/** @typedef {{job: string, message: string, count: number, hosts: number, samples: Sample[]}} Failure */
/** @typedef {[host: string, condition: Condition, done: number, total: number]} Cell */
/** @typedef {{value: string, cells: Cell[]}} Group */
/** @typedef {{key: string, value_count: number, values: string[]}} Label */

/**
 * @typedef {'pause' | 'resume' | 'forgive'} Action
 * @typedef {{job?: string | null, host?: string | null, labels?: Record<string, string>}} Target
 * @typedef {Required<Target> & {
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
 *   hosts: {hosts: Host[], total: number},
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
