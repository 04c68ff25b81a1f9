/* One job across the fleet. */

import { jobFaults } from './attention.js';
import { chart, chartLegend } from './chart.js';
import { orderButton } from './control.js';
import { h } from './dom.js';
import { failuresPanel } from './failures.js';
import { bistroctl, count, duration, number, percent, rate, sentence } from './format.js';
import { heatmap, MOST_GROUPS } from './heatmap.js';
import { getAllOrders, isInForce, orderList } from './orders.js';
import {
  badge, blank, chooser, heading, hostLink, notices, panel, someHosts, stackedBar, table, TASK_STATES,
} from './parts.js';
import { address } from './route.js';
import { holdText, holdTone, HOST_STATES, jobStatus, rank, timeLeft } from './status.js';

/** @import {Content} from './dom.js' */
/** @import {Notice} from './parts.js' */
/** @import {Group, Job, JobDetail, Label, View} from './types.js' */

const MOST_FAILURES = 8;

const MEANINGS = {
  done: 'succeeded', failed: 'out of retries', backoff: 'will be retried', running: 'now', waiting: 'to start',
};

/** @param {Job} job */
function figures(job) {
  /** @type {(title: Content, value: string, meaning: string) => Content} */
  const figure = (title, value, meaning) =>
    h('div', {}, h('dt', {}, title), h('dd', {}, h('strong', {}, value), h('small', {}, meaning)));
  return h('section.panel.figures', { id: 'figures', 'aria-label': 'Tasks' }, stackedBar(job), h('dl', {},
    TASK_STATES.map((state) =>
      figure([h(`span.swatch.fill.${state}`), sentence(state)], number(job[state]), MEANINGS[state])),
    figure('Rate', rate(job.rate), 'on live hosts'),
    figure('Time left', timeLeft(job),
      job.hosts_without_eta ? `no estimate for ${count(job.hosts_without_eta, 'host')}` : 'on the slowest host')));
}

/**
 * Everything that keeps the job from finishing, apart from its failures.
 * @param {JobDetail} detail
 */
function obstacles({ job, held, silent }) {
  /** @type {Notice[]} */
  const list = jobFaults(job).map((fault) => ({ ...fault, title: sentence(fault.title) }));
  for (const crowd of job.finished ? [] : held) {
    list.push({
      key: 'hold', tone: holdTone(crowd.hold), title: holdText(crowd.hold),
      detail: ['On ', someHosts(crowd)],
    });
  }
  if (silent.hosts) {
    list.push({
      key: 'silent', tone: 'warning', detail: someHosts(silent),
      title: `${count(silent.hosts, 'host is', 'hosts are')} not reporting, and may have work left`,
    });
  }
  if (jobStatus(job).word === 'Waiting') {
    list.push({
      key: 'waiting', tone: 'quiet', title: 'Nothing holds it, so its tasks are waiting for resources',
      detail: ['To see which, and who has them, run ', h('code', {}, bistroctl('why', job.name)), ' on a host.'],
    });
  }
  return list.sort((first, second) => rank(first.tone) - rank(second.tone));
}

/**
 * @param {string} job
 * @param {Group[]} groups
 * @param {Label[]} labels
 * @param {string} [label]
 */
function heatmapPanel(job, groups, labels, label) {
  const keys = labels.filter((each) => each.value_count < MOST_GROUPS).map(({ key }) => [key, key]);
  return panel('heatmap', 'Hosts',
    groups.length > MOST_GROUPS ? blank(`That label has over ${MOST_GROUPS} values. Choose another.`)
      : heatmap(groups, job, label),
    (label || keys.length > 0) && chooser('Group by', 'group_by', [['', 'Nothing'], ...keys], label));
}

/** @param {JobDetail} detail */
function stragglers({ job, slowest_hosts: hosts, longest_tasks: tasks }) {
  return h('div.columns', { key: 'stragglers' },
    panel('slowest', 'Slowest hosts', hosts.length ? table([
      {
        title: 'Host', class: 'subject',
        cell: ({ host, state }) => [hostLink(host), state !== 'live' && [' ', badge(HOST_STATES[state])]],
      },
      { title: 'Tasks left', class: 'number', cell: (host) => number(host.left) },
      { title: 'Rate', class: 'number wide', cell: (host) => rate(host.state === 'live' ? host.rate : 0) },
      { title: 'Time left', class: 'number', cell: (host) => (host.eta_sec ? duration(host.eta_sec) : 'unknown') },
    ], hosts, (host) => host.host) : blank('No host has tasks left.'),
    h('a', { href: address('hosts', { job: job.name, sort: 'eta', order: 'desc' }) }, 'All hosts')),
    panel('longest', 'Longest-running tasks', tasks.length ? table([
      { title: 'Node', cell: (task) => h('span.name', {}, task.node) },
      { title: 'Host', cell: (task) => hostLink(task.host) },
      { title: 'Running for', class: 'number', cell: (task) => duration(task.running_sec) },
    ], tasks, (task) => `${task.host} ${task.node}`) : blank('No task is running on a live host.')));
}

/** @param {JobDetail} detail */
function versionsPanel({ job, versions, version_count: total, lacking }) {
  const rows = versions.map((crowd) => ({
    crowd, key: crowd.config_hash, query: { config_hash: crowd.config_hash },
    text: h('code', {}, crowd.config_hash.slice(0, 8)),
  }));
  const absent = { crowd: lacking, key: '', query: { only: 'lacking' }, text: 'Not configured' };
  return panel('versions', 'Config versions', table([
    { title: 'Version', cell: (row) => h('a', { href: address('hosts', { job: job.name, ...row.query }) }, row.text) },
    { title: 'Hosts', class: 'number', cell: (row) => number(row.crowd.hosts) },
    { title: 'Such as', cell: (row) => someHosts(row.crowd, 2) },
  ], [...rows, ...(lacking.hosts ? [absent] : [])], (row) => row.key),
  total > 1 && badge({ tone: 'quiet', word: `${number(total)} versions in use` }));
}

/** @type {View} */
export async function jobView(get, { name = '', group_by: label }) {
  const [fleet, detail, failures, { groups }, { labels }, { orders }] = await Promise.all([
    get('jobs'), get('job', { job: name }), get('failures', { job: name, limit: MOST_FAILURES }),
    get('heatmap', { job: name, group_by: label }), get('labels'), getAllOrders(get),
  ]);
  const { job } = detail;
  const inTheWay = obstacles(detail);
  const ownOrders = orders.filter((order) => order.job === name || (!order.job && isInForce(order)));
  const ordersPanel = () => panel('orders', 'Orders', orderList(fleet, ownOrders));
  const isPaused = ownOrders.some(isInForce);
  const progress = job.known ? `${percent(job.done, job.total)} done: ${number(job.done)} of`
    : `${number(job.done)} done of at least`;
  return {
    title: name,
    draw: () => [
      heading([h('span.name', {}, name), badge(jobStatus(job))],
        `${job.total ? progress : ''} ${count(job.total, 'task')} on ${count(job.hosts, 'host')}`,
        [orderButton(fleet, 'pause', { job: name }, 'Pause'),
          orderButton(fleet, 'resume', { job: name }, 'Resume'),
          orderButton(fleet, 'forgive', { job: name }, 'Forgive failures')]),
      figures(job),
      inTheWay.length > 0 && panel('holds', 'What is holding it back', notices(inTheWay)),
      isPaused && ordersPanel(),
      failures.total > 0 && failuresPanel(failures, { job: name }),
      heatmapPanel(name, groups, labels, label),
      h('div.columns', { key: 'history' },
        panel('history', 'Progress over time', chart(detail.history.points), chartLegend()),
        versionsPanel(detail)),
      stragglers(detail),
      !isPaused && ownOrders.length > 0 && ordersPanel(),
    ],
  };
}
