/* The list of hosts. The aggregator searches, sorts and pages it. */

import { h } from './dom.js';
import { count, duration, NOTHING, number } from './format.js';
import { hindrances, holdText } from './holds.js';
import { badge, blank, chooser, heading, hostLink, pageOf, pager, progress, searchBox, table, tally } from './parts.js';
import { address, amended } from './route.js';
import { CONDITIONS, HOST_STATES, tasksLeft, timeLeft } from './status.js';

/** @import {Column} from './parts.js' */
/** @import {Host, View} from './types.js' */

const DEFAULT_SORT = 'condition';

const FILTERS = [
  ['', 'All'], ['failing', 'Failing tasks'], ['errors', 'Errors'], ['held', 'Held jobs'],
  ['unfinished', 'Work left'], ['lacking', 'Lacking the job'], ['duplicated', 'Duplicate names'],
];

/** @param {Host} host */
export function labelLinks({ labels }) {
  return Object.entries(labels).map((pair) => pair.join('=')).map((label) =>
    h('a.chip', { href: address('hosts', { label }), title: label }, label));
}

/** @param {Host} host */
function conditionBadge({ condition, running }) {
  return badge(condition === 'held' && running ? { tone: 'held', word: 'Partly held' } : CONDITIONS[condition]);
}

/** @param {Host} host */
function work(host) {
  const [hold] = host.running ? [] : hindrances(host).map(holdText);
  const remark = (host.duplicated && 'Two agents use this name') || host.errors[0] || hold;
  return [progress(host), remark && h('p.remark', { title: remark }, remark)];
}

/** @type {(Column<Host> & {sort?: string, firstOrder?: 'desc'})[]} */
const COLUMNS = [
  { title: 'Host', sort: 'name', class: 'subject', cell: (host) => hostLink(host.name) },
  { title: 'State', sort: 'state', firstOrder: 'desc', cell: (host) => badge(HOST_STATES[host.state]) },
  { title: 'Work', sort: 'condition', class: 'wide', cell: conditionBadge },
  { title: 'Progress', sort: 'progress', class: 'stretch', cell: work },
  {
    title: 'Running', sort: 'running', firstOrder: 'desc', class: 'number wide',
    cell: (host) => tally(host, 'running'),
  },
  {
    title: 'Failing', sort: 'failed', firstOrder: 'desc', class: 'number',
    cell: (host) => tally({ ...host, failed: Math.max(host.failed + host.backoff, host.missed) }, 'failed'),
  },
  { title: 'Left', sort: 'left', firstOrder: 'desc', class: 'number wide', cell: (host) => number(tasksLeft(host)) },
  { title: 'Time left', sort: 'eta', firstOrder: 'desc', class: 'number wide', cell: timeLeft },
  {
    title: 'Heard', sort: 'age', firstOrder: 'desc', class: 'number wide',
    cell: (host) => (host.age_sec === null ? NOTHING : `${duration(host.age_sec)} ago`),
  },
  { title: 'Labels', class: 'wide', cell: labelLinks },
];

/**
 * @param {string} sortedBy
 * @param {string} order
 * @returns {Column<Host>[]}
 */
function sortableColumns(sortedBy, order) {
  return COLUMNS.map(({ sort, firstOrder, ...column }) => {
    if (!sort) return column;
    const isSorted = sort === sortedBy;
    const reversed = order === 'desc' ? null : 'desc';
    return {
      ...column,
      title: h('a', { href: amended({ sort, order: isSorted ? reversed : firstOrder }) }, column.title),
      sorted: isSorted ? (order === 'desc' ? 'descending' : 'ascending') : undefined,
    };
  });
}

/** @type {View} */
export async function hostsView(get, parameters) {
  const { search, state, only, job, label, condition, config_hash: hash } = parameters;
  const { sort = DEFAULT_SORT, order = 'asc' } = parameters;
  const filters = { search, state, only, job, label, condition, config_hash: hash };
  const page = pageOf(parameters);
  const [fleet, { hosts, total }] = await Promise.all([
    get('jobs'), get('hosts', { ...filters, sort, order, ...page }),
  ]);
  const isFiltered = Object.values(filters).some(Boolean);
  const states = Object.entries(HOST_STATES).map(([value, { word }]) => [value, word]);
  /* These come from links on other views, and have no menu here. */
  const chips = Object.entries({ label, condition, config_hash: hash }).map(([name, value]) => value &&
    h('a.chip', { href: amended({ [name]: null }), 'aria-label': `Remove the filter ${value}` }, `× ${value}`));
  return {
    title: 'Hosts',
    draw: () => [
      heading('Hosts', [isFiltered ? count(total, 'host matches', 'hosts match') : count(total, 'host'),
        job ? `. The counts are for ${job}.` : '. The counts are over all jobs.']),
      h('section.panel', { id: 'hosts' },
        h('header.filters', { role: 'search' },
          searchBox('Search names and labels'),
          chooser('State', 'state', [['', 'Any'], ...states], state),
          chooser('Show', 'only', FILTERS, only),
          chooser('Job', 'job', [['', 'All jobs'], ...fleet.jobs.map(({ name }) => [name, name])], job),
          chips),
        hosts.length > 0 && table(sortableColumns(sort, order), hosts, (host) => host.name),
        !total && blank(isFiltered ? ['No host matches. ', h('a', { href: address('hosts') }, 'Show all hosts')]
          : ['No host has reported yet. ', h('a', { href: address('') }, 'Connect the first agent')]),
        pager(page.offset, total, 'host')),
    ],
  };
}
