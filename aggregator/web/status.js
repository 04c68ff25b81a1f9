/* What the numbers mean: the one word for a job or a host, and the words for its pace. */

import { duration, NOTHING } from './format.js';
import { hindrances, isBetweenPeriods, kindOf } from './holds.js';

/** @import {Tone} from './parts.js' */
/** @import {Condition, Counts, Fleet, HostState, Job} from './types.js' */
/** @typedef {{tone: Tone, word: string}} Status */

/** @type {Record<HostState, Status & {meaning: string}>} */
export const HOST_STATES = {
  live: { tone: 'good', word: 'Live', meaning: 'reporting now' },
  stale: { tone: 'bad', word: 'Stale', meaning: 'went silent' },
  stopped: { tone: 'quiet', word: 'Stopped', meaning: 'agent was shut down' },
  missing: { tone: 'warning', word: 'Missing', meaning: 'expected, never seen' },
};

/**
 * The worst first.
 * @type {Record<Condition, Status>}
 */
export const CONDITIONS = {
  silent: { tone: 'warning', word: 'Silent' },
  failing: { tone: 'bad', word: 'Failing' },
  unknown: { tone: 'warning', word: 'Not yet known' },
  held: { tone: 'held', word: 'Held' },
  working: { tone: 'busy', word: 'Working' },
  scheduled: { tone: 'quiet', word: 'Scheduled' },
  lacking: { tone: 'quiet', word: 'No job' },
  empty: { tone: 'quiet', word: 'No tasks' },
  done: { tone: 'good', word: 'Done' },
};

/** @type {Tone[]} */
const WORST_FIRST = ['bad', 'warning', 'held', 'busy', 'quiet', 'good'];

/** @param {Tone} tone Lower is worse. */
export function rank(tone) {
  return WORST_FIRST.indexOf(tone);
}

/** @param {Fleet} fleet */
export function hostCount(fleet) {
  return Object.values(fleet.host_states).reduce((sum, hosts) => sum + hosts, 0);
}

/** @param {Counts} counts */
export function tasksLeft(counts) {
  return counts.waiting + counts.running + counts.backoff;
}

/** @param {Job} job */
function isLeftToSilentHosts(job) {
  return job.hosts_silent > 0 && job.eta_sec === null && job.hosts_without_eta <= job.hosts_silent;
}

/**
 * Such a job has no tasks until its first time comes.
 * @param {Job} job
 */
export function awaitsTimeNodes(job) {
  return job.hosts_recurring > job.hosts_scheduled;
}

/**
 * @param {Job} job It has nothing left to run, and yet is not finished.
 * @returns {Status}
 */
function idleStatus(job) {
  if (job.failed) return { tone: 'bad', word: 'Failed' };
  if (job.hosts_silent || job.hosts_outdated) return { tone: 'warning', word: 'Silent' };
  const isChecking = job.doubts.length > 0 && job.doubts.every((doubt) => kindOf(doubt) === 'pending');
  return isChecking ? { tone: 'busy', word: 'Checking' } : { tone: 'warning', word: 'Unconfirmed' };
}

/**
 * @param {Job} job
 * @returns {Status}
 */
export function jobStatus(job) {
  if (job.hosts_invalid === job.hosts) return { tone: 'bad', word: 'Invalid' };
  if (job.missed) return { tone: 'bad', word: 'Missed' };
  if (job.vanished) return { tone: 'bad', word: 'Nodes gone' };
  if (job.finished) return { tone: 'good', word: 'Finished' };
  if (!job.enabled) return { tone: 'quiet', word: 'Disabled' };
  if (job.empty) return { tone: awaitsTimeNodes(job) ? 'quiet' : 'warning', word: 'No tasks' };
  if (job.hosts_paused && job.hosts_paused >= job.hosts - job.hosts_silent) {
    return { tone: 'held', word: 'Paused' };
  }
  /* Before "running", since a silent host's last counts stay in the totals. */
  if (isLeftToSilentHosts(job)) return { tone: 'warning', word: 'Silent' };
  if (job.running) return { tone: 'busy', word: 'Running' };
  if (!job.known) return { tone: 'warning', word: 'Not yet known' };
  if (!tasksLeft(job)) return idleStatus(job);
  if (hindrances(job).length) return { tone: 'held', word: 'Held' };
  if (isBetweenPeriods(job) && !job.backoff) return { tone: 'quiet', word: 'Scheduled' };
  return job.backoff ? { tone: 'warning', word: 'Retrying' } : { tone: 'quiet', word: 'Waiting' };
}

/** @param {Job} job Lower is worse. */
export function jobRank(job) {
  if (job.failed || job.stuck || job.hosts_invalid) return rank('bad');
  return rank(job.backoff || job.infeasible ? 'warning' : jobStatus(job).tone);
}

/** @param {Counts & {eta_sec: number | null, known: boolean, holds: string[], hosts_without_eta?: number}} work */
export function timeLeft(work) {
  if (work.known && !tasksLeft(work)) return NOTHING;
  if (!work.eta_sec) return isBetweenPeriods(work) && !work.running ? NOTHING : 'unknown';
  return (work.hosts_without_eta ? 'over ' : '') + duration(work.eta_sec);
}
