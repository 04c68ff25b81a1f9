/* The table of jobs, for the fleet or for one host. */

import { h } from './dom.js';
import { count, rate, sentence } from './format.js';
import { badge, jobLink, progress, table, tally, TASK_STATES } from './parts.js';
import { holdText, jobRank, jobStatus, timeLeft } from './status.js';

/** @import {Column} from './parts.js' */
/** @import {Job} from './types.js' */

/** @param {Job[]} jobs */
export function worstFirst(jobs) {
  return [...jobs].sort((first, second) => jobRank(first) - jobRank(second));
}

/**
 * The likeliest answer to "why is this not moving?"
 * @param {Job} job
 */
function remark(job) {
  if (job.finished) return '';
  if (job.errors.length) return job.errors[0];
  if (job.holds.length) {
    const where = job.hosts_held < job.hosts ? `On ${count(job.hosts_held, 'host')} · ` : '';
    return where + holdText(job.holds[0]);
  }
  const { word } = jobStatus(job);
  if (word === 'Silent') return 'What is left is on hosts that are not reporting';
  if (word === 'Waiting') return 'Waiting for resources';
  return word === 'Unconfirmed' ? 'Done as far as is known, but not every host is accounted for' : '';
}

/** @type {Column<Job>[]} */
const COLUMNS = [
  { title: 'Job', class: 'subject', cell: (job) => jobLink(job.name) },
  { title: 'Status', class: 'status', cell: (job) => badge(jobStatus(job)) },
  {
    title: 'Progress',
    class: 'stretch',
    cell: (job) => [progress(job), remark(job) && h('p.remark', { title: remark(job) }, remark(job))],
  },
  ...TASK_STATES.map((state) => ({
    title: [h(`span.swatch.fill.${state}`), sentence(state)],
    class: 'number',
    label: sentence(state),
    cell: (/** @type {Job} */ job) => tally(job, state),
  })),
  { title: 'Rate', label: 'Rate', class: 'number', cell: (job) => rate(job.rate) },
  { title: 'Time left', label: 'Time left', class: 'number', cell: timeLeft },
];

/** @param {Job[]} jobs */
export function jobTable(jobs) {
  return h('div.cards', {}, table(COLUMNS, jobs, (job) => job.name));
}
