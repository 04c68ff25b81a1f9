/* A recurring job's periods: a strip to read at a glance, and a table with the particulars. */

import { h } from './dom.js';
import { ago, clock, count, dateAndTime, number, shortDate } from './format.js';
import { badge, blank, hostLink, message, panel, someHosts, table } from './parts.js';
import { hostCount } from './status.js';

/** @import {Column, Tone} from './parts.js' */
/** @import {Fleet, Get, Job, Outcome, Period} from './types.js' */

export const MOST_PERIODS = 14;
const MOST_ROWS = 5;
const LONGEST_KEPT_MS = 30000;
const DAY_SEC = 86400;

/**
 * Each has a mark of its own, as well as a colour.
 * @type {Record<Outcome, {tone: Tone, word: string, mark: string}>}
 */
const OUTCOMES = {
  done: { tone: 'good', word: 'Done', mark: 'M4.5 8.5l2.5 2.5l4.5-5.5' },
  missed: { tone: 'bad', word: 'Missed', mark: 'M5 5l6 6M11 5l-6 6' },
  unknown: { tone: 'warning', word: 'Unknown', mark: 'M5.75 6a2.25 2.25 0 1 1 3.4 1.9L8 8.9M8 12v.01' },
  open: { tone: 'busy', word: 'Open', mark: 'M6 5v6l5-3z' },
  empty: { tone: 'quiet', word: 'No tasks', mark: 'M5 8h6' },
};

/** @type {{periods: Map<string, Period[] | undefined>, until: number}} */
let kept = { periods: new Map(), until: 0 };

/**
 * Gives the recurring jobs their periods, with one request at most. The aggregator has to walk every
 * host for each job, so the larger the fleet, the longer its answer is used.
 * @param {Get} get
 * @param {Fleet} fleet
 */
export async function withPeriods(get, fleet) {
  const recurring = fleet.jobs.filter((job) => job.hosts_recurring).length;
  if (recurring && performance.now() >= kept.until) {
    const { jobs } = await get('jobs', { periods: MOST_PERIODS });
    const keptMs = Math.min(LONGEST_KEPT_MS, recurring * (20 + hostCount(fleet) / 2));
    kept = { periods: new Map(jobs.map((job) => [job.name, job.periods])), until: performance.now() + keptMs };
  }
  return fleet.jobs.map((job) => ({ ...job, periods: job.hosts_recurring ? kept.periods.get(job.name) : [] }));
}

/** @param {Period} period */
function describe(period) {
  const counts = /** @type {const} */ (['done', 'missed', 'left', 'unreported'])
    .filter((key) => period[key]).map((key) => `${number(period[key])} ${key}`).join(', ');
  return [`${dateAndTime(period.time * 1000)}: ${OUTCOMES[period.outcome].word}`, counts, period.cause]
    .filter(Boolean).join(' · ');
}

/**
 * The oldest first.
 * @param {Period[]} periods The newest first.
 * @param {(period: Period) => string} [caption]
 */
export function strip(periods, caption) {
  return h('ol.strip', { 'aria-label': 'Recent periods, the oldest first' }, [...periods].reverse().map((period) =>
    h('li', { key: period.time, title: describe(period) },
      h(`svg.period.${period.outcome}`, { viewBox: '0 0 16 16', role: 'img', 'aria-label': describe(period) },
        h('path', { d: OUTCOMES[period.outcome].mark })),
      caption && h('small', {}, caption(period)))));
}

/** @param {Job} job */
export function recurrence({ next_time: next, oldest_success_time: oldest, never_succeeded: never }) {
  return [
    next && `Next ${clock(next * 1000)}`,
    never ? `No success yet for ${count(never, 'task')}` : oldest && `Oldest success ${ago(oldest)}`,
  ].filter(Boolean).join(' · ');
}

/** @param {Period} period */
function notes({ outcome, manual, partial, short, hosts, cause, cause_host: causeHost, unreported }) {
  const lead = outcome === 'unknown' ? 'No word from ' : unreported ? 'Missed on, or no word from, ' : 'On ';
  return [
    h('p', {}, short.hosts ? [lead, someHosts(short)] : count(hosts, 'host'), manual && ' · run by hand'),
    partial && h('p', {}, 'Some nodes were unlisted or had vanished when it closed.'),
    cause && message(cause),
    causeHost && short.hosts > 1 && h('p.muted', {}, 'That cause is from ', hostLink(causeHost), '.'),
  ];
}

/**
 * @param {string} title
 * @param {'done' | 'missed' | 'left' | 'unreported'} key
 * @returns {Column<Period>}
 */
function countColumn(title, key) {
  const style = (/** @type {Period} */ period) => (period[key] ? key === 'missed' && 'failed' : 'zero');
  return {
    title, label: title, class: 'number',
    cell: (period) => h('span.tally', { class: style(period) }, number(period[key])),
  };
}

/** @type {Column<Period>[]} */
const COLUMNS = [
  { title: 'Period', class: 'subject', cell: (period) => dateAndTime(period.time * 1000) },
  { title: 'Outcome', class: 'status', cell: (period) => badge(OUTCOMES[period.outcome]) },
  countColumn('Done', 'done'),
  countColumn('Missed', 'missed'),
  countColumn('Left', 'left'),
  countColumn('Unreported', 'unreported'),
  { title: 'Hosts and cause', class: 'stretch', cell: notes },
];

/**
 * @param {Job} job
 * @param {Period[]} periods The newest first.
 */
export function periodsPanel(job, periods) {
  const aside = h('span.muted', {}, recurrence(job));
  if (!periods.length) return panel('periods', 'Periods', blank('It has had no period yet.'), aside);
  const spansDays = periods[0].time - periods[periods.length - 1].time >= (periods.length - 1) * DAY_SEC / 2;
  const caption = (/** @type {Period} */ { time }) =>
    (spansDays ? shortDate(time * 1000) : new Date(time * 1000).toTimeString().slice(0, 5));
  const first = periods.filter((period, index) => !index || period.outcome !== 'done').slice(0, MOST_ROWS);
  const rest = periods.filter((period) => !first.includes(period));
  const rows = (/** @type {Period[]} */ some) => h('div.cards', {}, table(COLUMNS, some, ({ time }) => String(time)));
  return panel('periods', 'Periods', [
    strip(periods, caption),
    rows(first),
    rest.length > 0 && h('details.more', {}, h('summary', {}, count(rest.length, 'other period')), rows(rest)),
  ], aside);
}
