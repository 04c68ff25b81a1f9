/* What needs attention across the fleet, the worst first. */

import { h } from './dom.js';
import { count, number } from './format.js';
import { message } from './parts.js';
import { address } from './route.js';
import { holdText, holdTone, rank } from './status.js';

/** @import {Content} from './dom.js' */
/** @import {Notice, Tone} from './parts.js' */
/** @import {Failure, Fleet, Job, Query} from './types.js' */

const HOST_WIDE_HOLD = /^(store:|shortage:|paused: [a-z ]+, with every job)/;

/**
 * @param {Fleet} fleet
 * @param {number} abandoned
 */
function hostNotices(fleet, abandoned) {
  /** @type {Notice[]} */
  const list = [];
  /** @type {(tone: Tone, hosts: number, query: Query, forms: string[], detail: Content) => void} */
  const add = (tone, hosts, query, [one, many], detail) => {
    const href = address('hosts', query);
    if (hosts) list.push({ key: one, tone, title: h('a', { href }, count(hosts, one, many)), detail });
  };
  const { stale, missing } = fleet.host_states;
  add('bad', stale, { state: 'stale' }, ['host has gone silent', 'hosts have gone silent'],
    'The last counts heard are still in the totals. Check the agent and the network.');
  add('bad', fleet.hosts_duplicated, { only: 'duplicated' },
    ['name is used by two agents', 'names are each used by two agents'],
    'Only the newer one is counted. Give each agent its own --name.');
  add('warning', missing, { state: 'missing' },
    ['expected host has never reported', 'expected hosts have never reported'],
    'No job counts as finished until every host on the roster has reported.');
  add('warning', fleet.hosts_unknown, { only: 'unfinished', sort: 'progress' },
    ['host has not listed all its nodes', 'hosts have not listed all their nodes'],
    'Tasks on the missing nodes cannot start, and the totals are too low.');
  add('warning', abandoned, { state: 'stopped', only: 'unfinished' },
    ['agent has stopped with work left', 'agents have stopped with work left'],
    'Nothing runs there until the agent is started again.');
  return list;
}

/**
 * @param {Fleet} fleet
 * @returns {Notice[]}
 */
export function messageNotices({ errors, warnings, hosts_with_errors: hosts }) {
  /** @type {(key: string, tone: Tone, texts: string[], title: Content) => Notice[]} */
  const group = (key, tone, texts, title) =>
    texts.length ? [{ key, tone, title, detail: texts.map(message) }] : [];
  const own = errors.filter((text) => !hosts || text.startsWith('the aggregator '));
  return [
    ...group('aggregator', 'bad', own, 'The aggregator has a problem'),
    ...group('errors', 'bad', errors.filter((text) => !own.includes(text)),
      h('a', { href: address('hosts', { only: 'errors' }) },
        count(hosts, 'host reports an error', 'hosts report errors'))),
    ...group('warnings', 'quiet', warnings, 'Agents have warnings'),
  ];
}

/**
 * What is wrong with a job, apart from failures and holds.
 * @param {Job} job
 * @returns {(Notice & {title: string})[]}
 */
export function jobFaults(job) {
  /** @type {(Notice & {title: string} | 0)[]} */
  const faults = [
    job.hosts_invalid && {
      key: 'invalid', tone: 'bad', detail: job.errors.map(message),
      title: `invalid on ${count(job.hosts_invalid, 'host')}, where it starts nothing`,
    },
    job.stuck && {
      key: 'stuck', tone: 'bad', title: `${count(job.stuck, 'task is', 'tasks are')} stuck`,
      detail: 'Still running after KILL, which usually means a hung disk or mount.',
    },
    job.infeasible && {
      key: 'infeasible', tone: 'warning',
      title: `${count(job.infeasible, 'task')} can never start`,
      detail: 'The demand is more than a limit. Lower the one, or raise the other.',
    },
  ];
  return faults.filter((fault) => fault !== 0);
}

/**
 * Pauses and faults, but for the faults that have notices of their own.
 * @param {Job} job
 */
function pressingHolds({ finished, holds }) {
  return finished ? [] : holds.filter((hold) =>
    hold.startsWith('paused:') || (holdTone(hold) !== 'held' && !/^(infeasible|nodes):/.test(hold)));
}

/**
 * Each once, however many jobs it holds.
 * @param {Job[]} jobs
 * @returns {Notice[]}
 */
function hostWideNotices(jobs) {
  const holds = new Set(jobs.flatMap(pressingHolds).filter((hold) => HOST_WIDE_HOLD.test(hold)));
  const href = address('hosts', { only: 'held' });
  return [...holds].map((hold) => ({
    key: hold, tone: holdTone(hold), detail: holdText(hold),
    title: h('a', { href }, hold.startsWith('paused:') ? 'Hosts are paused' : 'Hosts cannot start any task'),
  }));
}

/**
 * @param {Job} job
 * @param {Failure | undefined} commonest
 * @returns {Notice[]}
 */
function jobNotices(job, commonest) {
  const list = jobFaults(job);
  const detail = commonest && message(commonest.samples[0]?.message ?? commonest.message);
  if (job.failed) {
    const more = job.backoff ? `, and ${number(job.backoff)} more will be retried` : '';
    const title = `${count(job.failed, 'task has', 'tasks have')} failed${more}`;
    list.push({ key: 'failed', tone: 'bad', title, detail });
  } else if (job.backoff) {
    const title = `${count(job.backoff, 'task')} will be retried after an error`;
    list.push({ key: 'failed', tone: 'warning', title, detail });
  }
  for (const hold of pressingHolds(job).filter((text) => !HOST_WIDE_HOLD.test(text))) {
    const title = hold.startsWith('paused:') ? `paused on ${count(job.hosts_paused, 'host')}` : 'tasks cannot start';
    list.push({ key: 'hold', tone: holdTone(hold), title, detail: holdText(hold) });
  }
  const href = address('job', { name: job.name });
  return list.map((notice) => ({
    ...notice, key: `${job.name} ${notice.key}`, title: h('a', { href }, `${job.name}: ${notice.title}`),
  }));
}

/**
 * @param {Fleet} fleet
 * @param {Failure[]} failures The commonest first.
 * @param {number} abandoned How many hosts have stopped with work left.
 */
export function attention(fleet, failures, abandoned) {
  const jobs = [...fleet.jobs].sort((first, second) => second.failed - first.failed);
  return [
    ...messageNotices(fleet),
    ...hostNotices(fleet, abandoned),
    ...hostWideNotices(jobs),
    ...jobs.flatMap((job) => jobNotices(job, failures.find((failure) => failure.job === job.name))),
  ].sort((first, second) => rank(first.tone) - rank(second.tone));
}
