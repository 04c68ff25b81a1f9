/* What needs attention across the fleet, the worst first. */

import { orderButton } from './control.js';
import { h } from './dom.js';
import { bistroctl, count, number, sentence, someNames } from './format.js';
import { explanation, hindrances, holdText, holdTone, kindOf } from './holds.js';
import { message, remedy, someHosts } from './parts.js';
import { address } from './route.js';
import { awaitsTimeNodes, rank } from './status.js';

/** @import {Content} from './dom.js' */
/** @import {Notice, Tone} from './parts.js' */
/** @import {Failure, Fleet, Host, Job, Query} from './types.js' */
/** @typedef {{hosts: Host[], total: number}} SomeHosts */

const HOST_WIDE_KINDS = ['store', 'shortage'];

/** @type {Record<string, [lead: string, command: string] | undefined>} By the kind of doubt. */
const DOUBT_REMEDIES = {
  config: ['To see what is wrong, on the host', 'bistro-agent --check'],
  nodes: ['To see what is wrong, on the host', 'bistro-agent --list-nodes'],
};

/** @param {string} doubt */
export function doubtRemedy(doubt) {
  const found = DOUBT_REMEDIES[kindOf(doubt)];
  return found && remedy(...found);
}

/** @param {string[]} names Of the silent hosts, or of some of them. */
export function silenceRemedy(names) {
  return [
    remedy('On the host', 'systemctl restart bistro-agent'),
    remedy('If it is gone for good', bistroctl('forget', names.length === 1 ? names[0] : 'HOST')),
  ];
}

/**
 * @param {Fleet} fleet
 * @param {SomeHosts} stale
 * @param {SomeHosts} abandoned
 */
function hostNotices(fleet, stale, abandoned) {
  /** @type {Notice[]} */
  const list = [];
  /** @type {(tone: Tone, hosts: number, query: Query, forms: string[], detail: Content, mend?: Content) => void} */
  const add = (tone, hosts, query, [one, many], detail, mend) => {
    const href = address('hosts', query);
    if (hosts) list.push({ key: one, tone, title: h('a', { href }, count(hosts, one, many)), detail, remedy: mend });
  };
  const waiting = fleet.jobs.filter((job) => job.hosts_silent).map((job) => job.name);
  /** @type {(tone: Tone, some: SomeHosts, query: Query, forms: string[], detail: string) => void} */
  const addSilent = (tone, { hosts, total }, query, forms, detail) => {
    const samples = hosts.map((host) => host.name);
    add(tone, total, query, forms,
      [someHosts({ hosts: total, samples }), `. ${detail}`,
        waiting.length > 0 && ` Silent hosts keep ${someNames(waiting)} from being finished.`],
      silenceRemedy(samples));
  };
  addSilent('bad', stale, { state: 'stale' }, ['host has gone silent', 'hosts have gone silent'],
    'The last counts heard are still in the totals. Check the agent and the network.');
  add('bad', fleet.hosts_duplicated, { only: 'duplicated' },
    ['name is used by two agents', 'names are each used by two agents'],
    'Only the newer one is counted. Give each agent its own --name.');
  add('warning', fleet.host_states.missing, { state: 'missing' },
    ['expected host has never reported', 'expected hosts have never reported'],
    'No job counts as finished until every host on the roster has reported.');
  add('warning', fleet.hosts_unknown, { only: 'unfinished', sort: 'progress' },
    ['host has not listed all its nodes', 'hosts have not listed all their nodes'],
    'Tasks on the missing nodes cannot start, and the totals are too low.');
  addSilent('warning', abandoned, { state: 'stopped', only: 'unfinished' },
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
 * @param {Fleet} fleet
 * @param {Job} job
 */
function missedRemedy(fleet, job) {
  if (!job.hosts_scheduled || job.running || job.backoff) {
    return remedy('Each counts until it next succeeds. For its periods', bistroctl('history', job.name));
  }
  return remedy('Mend the cause, then', bistroctl('run --missed', job.name),
    orderButton(fleet, 'run', { job: job.name, missed: true }, 'Run missed tasks'));
}

/** @param {Failure} [failure] */
function causeOf(failure) {
  return failure && message(failure.samples[0]?.message ?? failure.message);
}

/**
 * What is wrong with a job, apart from failures, holds, silent hosts and most doubts.
 * @param {Fleet} fleet
 * @param {Job} job
 * @param {Failure} [commonest]
 * @returns {(Notice & {title: string})[]}
 */
export function jobFaults(fleet, job, commonest) {
  const roleHold = job.holds.find((hold) => kindOf(hold) === 'role');
  /** @type {(Notice & {title: string} | 0 | false)[]} */
  const faults = [
    job.hosts_invalid && {
      key: 'invalid', tone: 'bad', detail: job.errors.map(message),
      title: `invalid on ${count(job.hosts_invalid, 'host')}, where it starts nothing`,
    },
    job.missed && {
      key: 'missed', tone: 'bad', title: `${count(job.missed, 'task has', 'tasks have')} missed a period`,
      detail: causeOf(commonest), remedy: missedRemedy(fleet, job),
    },
    job.vanished && {
      key: 'vanished', tone: 'bad', title: `${count(job.vanished, 'node has', 'nodes have')} vanished`,
      detail: job.doubts.filter((doubt) => kindOf(doubt) === 'vanished').map(explanation).map(message),
      remedy: remedy('If they are gone for good', bistroctl('accept', job.name),
        orderButton(fleet, 'accept', { job: job.name }, 'Accept the loss')),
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
    job.empty && job.enabled && {
      key: 'empty', tone: awaitsTimeNodes(job) ? 'quiet' : 'warning', title: 'no tasks, so nothing has been done',
      detail: awaitsTimeNodes(job) ? 'Its first time has not come, or no node passes its filters.'
        : roleHold ? `${holdText(roleHold)}. No host in that role has a node that passes its filters.`
          : 'No host has a node that passes its filters.',
      remedy: roleHold ? remedy('To see each host’s role', bistroctl('hosts'))
        : remedy('To see the nodes, on a host', 'bistro-agent --list-nodes'),
    },
  ];
  return faults.filter((fault) => fault !== 0 && fault !== false);
}

/**
 * @param {Job} job
 * @param {string[]} names Of the hosts, as far as they are known.
 * @returns {Notice & {title: string}}
 */
export function outdatedNotice(job, names = []) {
  return {
    key: 'outdated', tone: 'warning', remedy: silenceRemedy(names),
    title: `${count(job.hosts_outdated, 'silent host')} last had another version of the job`,
    detail: 'What was done there may not be all that the job now asks for.',
  };
}

/**
 * Pauses and faults, but for the faults that have notices of their own. A finished job has nothing
 * to hold, unless it has periods to come.
 * @param {Job} job
 */
function pressingHolds(job) {
  if (job.finished && !job.hosts_recurring) return [];
  return [...new Set([...job.faults, ...hindrances(job).filter((hold) =>
    kindOf(hold) === 'paused' || HOST_WIDE_KINDS.includes(kindOf(hold)))])];
}

/**
 * @param {Job[]} jobs
 * @param {(job: Job) => string[]} linesOf
 * @returns {[line: string, jobs: Job[]][]}
 */
function byLine(jobs, linesOf) {
  /** @type {Map<string, Job[]>} */
  const groups = new Map();
  for (const job of jobs) {
    for (const line of linesOf(job)) if (!groups.get(line)?.push(job)) groups.set(line, [job]);
  }
  return [...groups];
}

/**
 * @param {Job} job
 * @param {string} title
 */
function jobTitle({ name }, title) {
  return h('a', { href: address('job', { name }) }, `${name}: ${title}`);
}

/**
 * @param {string} hold
 * @param {Job[]} jobs
 */
function holdTitle(hold, jobs) {
  const isPause = kindOf(hold) === 'paused';
  const link = (/** @type {string} */ text) => h('a', { href: address('hosts', { only: 'held' }) }, text);
  if (HOST_WIDE_KINDS.includes(kindOf(hold))) return link('Hosts cannot start any task');
  if (jobs.length > 1) return link(`${count(jobs.length, 'job')} ${isPause ? 'are paused' : 'cannot start tasks'}`);
  return jobTitle(jobs[0], isPause ? `paused on ${count(jobs[0].hosts_paused, 'host')}` : 'tasks cannot start');
}

/**
 * Each hold or doubt once, however many jobs have it.
 * @param {Job[]} all
 * @returns {Notice[]}
 */
function sharedNotices(all) {
  const holds = byLine(all, pressingHolds).map(([hold, jobs]) => ({
    key: hold, tone: holdTone(hold, jobs[0].faults.includes(hold)), title: holdTitle(hold, jobs),
    detail: holdText(hold),
  }));
  const lasting = (/** @type {Job} */ job) =>
    job.doubts.filter((doubt) => !['vanished', 'pending'].includes(kindOf(doubt)));
  return [...holds, ...byLine(all, lasting).map(([doubt, jobs]) => ({
    key: doubt, tone: /** @type {Tone} */ ('warning'), detail: sentence(explanation(doubt)), remedy: doubtRemedy(doubt),
    title: h('a', { href: address('job', { name: jobs[0].name }) },
      `${someNames(jobs.map((job) => job.name))}: there may be more work`),
  }))];
}

/**
 * @param {Fleet} fleet
 * @param {Job} job
 * @param {Failure | undefined} commonest
 * @returns {Notice[]}
 */
function jobNotices(fleet, job, commonest) {
  const list = jobFaults(fleet, job, commonest);
  const detail = causeOf(commonest);
  /* Between periods, missed tasks count as failed too. */
  const failed = job.running || job.backoff ? job.failed : Math.max(0, job.failed - job.missed);
  if (failed) {
    const more = job.backoff ? `, and ${number(job.backoff)} more will be retried` : '';
    const title = `${count(failed, 'task has', 'tasks have')} failed${more}`;
    list.push({ key: 'failed', tone: 'bad', title, detail });
  } else if (job.backoff) {
    const title = `${count(job.backoff, 'task')} will be retried after an error`;
    list.push({ key: 'failed', tone: 'warning', title, detail });
  }
  if (job.hosts_outdated > job.hosts_silent) list.push(outdatedNotice(job));
  return list.map((notice) => ({ ...notice, key: `${job.name} ${notice.key}`, title: jobTitle(job, notice.title) }));
}

/**
 * @param {Fleet} fleet
 * @param {Failure[]} failures The commonest first.
 * @param {SomeHosts} stale
 * @param {SomeHosts} abandoned The hosts that have stopped with work left.
 */
export function attention(fleet, failures, stale, abandoned) {
  const jobs = [...fleet.jobs].sort((first, second) => second.failed - first.failed);
  return [
    ...messageNotices(fleet),
    ...hostNotices(fleet, stale, abandoned),
    ...sharedNotices(jobs),
    ...jobs.flatMap((job) => jobNotices(fleet, job, failures.find((failure) => failure.job === job.name))),
  ].sort((first, second) => rank(first.tone) - rank(second.tone));
}
