/* The table of jobs, for the fleet or for one host. */

import { h } from './dom.js';
import { count, rate, sentence } from './format.js';
import { explanation, hindrances, holdText } from './holds.js';
import { badge, jobLink, progress, table, tally, TASK_STATES } from './parts.js';
import { recurrence, strip } from './periods.js';
import { jobRank, jobStatus, tasksLeft, timeLeft } from './status.js';
import { pace, unitsText } from './units.js';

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
  if (job.finished && !job.hosts_recurring) return '';
  if (job.errors.length) return job.errors[0];
  const [hold] = hindrances(job);
  if (hold) return (job.hosts_held < job.hosts ? `On ${count(job.hosts_held, 'host')} · ` : '') + holdText(hold);
  if (job.doubts.length) return sentence(explanation(job.doubts[0]));
  const { word } = jobStatus(job);
  if (word === 'Silent') {
    return tasksLeft(job) ? 'What is left is on hosts that are not reporting'
      : 'Done as far as is known, but some hosts are not reporting';
  }
  if (word === 'Waiting') return 'Waiting for resources';
  if (word === 'Scheduled' && !job.next_time) return 'Waiting to be run by hand';
  return word === 'Unconfirmed' ? 'Done as far as is known, but not every host is accounted for' : '';
}

/** @param {Job} job */
function progressCell(job) {
  const line = (/** @type {string} */ text) => text && h('p.remark', { title: text }, text);
  return [
    progress(job),
    line(unitsText(job)),
    job.hosts_recurring > 0 && h('div.remark.recent', {},
      job.periods?.length ? strip(job.periods) : null, h('span', {}, recurrence(job))),
    line(remark(job)),
  ];
}

/** @param {Job} job */
function rateCell({ units: [first], rate: tasks }) {
  if (!first?.rate) return rate(tasks);
  const [amount, span] = pace(first.rate);
  return [amount, h('small.unit', {}, `${first.unit} ${span}`)];
}

/** @type {Column<Job>[]} */
const COLUMNS = [
  { title: 'Job', class: 'subject', cell: (job) => jobLink(job.name) },
  { title: 'Status', class: 'status', cell: (job) => badge(jobStatus(job)) },
  { title: 'Progress', class: 'stretch', cell: progressCell },
  ...TASK_STATES.map((state) => ({
    title: [h(`span.swatch.fill.${state}`), sentence(state)],
    class: 'number',
    label: sentence(state),
    cell: (/** @type {Job} */ job) => tally(job, state),
  })),
  { title: 'Rate', label: 'Rate', class: 'number', cell: rateCell },
  { title: 'Time left', label: 'Time left', class: 'number', cell: timeLeft },
];

/** @param {Job[]} jobs */
export function jobTable(jobs) {
  return h('div.cards', {}, table(COLUMNS, jobs, (job) => job.name));
}
