/* One job across the fleet. */

import { doubtRemedy, jobFaults, outdatedNotice, silenceRemedy } from './attention.js';
import { chart, chartLegend } from './chart.js';
import { orderButton } from './control.js';
import { h } from './dom.js';
import { failuresPanel } from './failures.js';
import { bistroctl, count, duration, number, percent, rate, sentence } from './format.js';
import { heatmap, MOST_GROUPS } from './heatmap.js';
import { explanation, holdText, holdTone, kindOf } from './holds.js';
import { getAllOrders, isInForce, orderList } from './orders.js';
import {
  badge, blank, chooser, heading, hostLink, message, notices, panel, someHosts, stackedBar, table, TASK_STATES,
} from './parts.js';
import { periodsPanel } from './periods.js';
import { address } from './route.js';
import { MOST_POOLS, sharedPanel } from './shared.js';
import { HOST_STATES, jobStatus, rank, timeLeft } from './status.js';
import { getSuccesses, successesPanel } from './successes.js';
import { pace, runningNode, unitsText } from './units.js';

/** @import {Content} from './dom.js' */
/** @import {Notice} from './parts.js' */
/** @import {Failure, Fleet, Group, Job, JobDetail, Label, View} from './types.js' */

const MOST_FAILURES = 8;
const MOST_OLD_TASKS = 10;

const MEANINGS = {
  done: 'succeeded', failed: 'out of retries', backoff: 'will be retried', running: 'now', waiting: 'to start',
};

/** @param {Job} job */
function figures(job) {
  /** @type {(title: Content, value: string, meaning: string) => Content} */
  const figure = (title, value, meaning) =>
    h('div', {}, h('dt', {}, title), h('dd', {}, h('strong', {}, value), h('small', {}, meaning)));
  const [first] = job.units;
  const [amount, span] = pace(first?.rate ?? 0);
  const meanings = { ...MEANINGS, ...(job.missed && { failed: 'or missed' }) };
  return h('section.panel.figures', { id: 'figures', 'aria-label': 'Tasks' }, stackedBar(job), h('dl', {},
    TASK_STATES.map((state) =>
      figure([h(`span.swatch.fill.${state}`), sentence(state)], number(job[state]), meanings[state])),
    first?.rate ? figure('Rate', amount, `${first.unit} ${span}`) : figure('Rate', rate(job.rate), 'on live hosts'),
    figure('Time left', timeLeft(job),
      job.hosts_without_eta ? `no estimate for ${count(job.hosts_without_eta, 'host')}` : 'on the slowest host')));
}

/**
 * Everything that keeps the job from finishing, apart from its failures.
 * @param {Fleet} fleet
 * @param {JobDetail} detail
 * @param {Failure} [commonest]
 */
function obstacles(fleet, { job, held, silent, outdated, in_doubt: doubted }, commonest) {
  /** @type {Notice[]} */
  const list = jobFaults(fleet, job, commonest).map((fault) => ({ ...fault, title: sentence(fault.title) }));
  for (const { hold, fault = false, ...crowd } of job.finished && !job.hosts_recurring ? [] : held) {
    if (kindOf(hold) === 'schedule') continue;
    list.push({ key: 'hold', tone: holdTone(hold, fault), title: holdText(hold), detail: ['On ', someHosts(crowd)] });
  }
  for (const { doubt, ...crowd } of doubted) {
    if (kindOf(doubt) === 'vanished' || (kindOf(doubt) === 'record' && job.done < job.total)) continue;
    list.push({
      key: 'doubt', tone: kindOf(doubt) === 'pending' ? 'busy' : 'warning', title: sentence(explanation(doubt)),
      detail: ['On ', someHosts(crowd)], remedy: doubtRemedy(doubt),
    });
  }
  const loss = list.find((notice) => notice.key === 'vanished');
  if (loss) {
    loss.detail = doubted.filter(({ doubt }) => kindOf(doubt) === 'vanished').map((crowd) =>
      ['On ', someHosts(crowd), message(explanation(crowd.doubt))]);
  }
  if (silent.hosts) {
    list.push({
      key: 'silent', tone: 'warning', detail: someHosts(silent), remedy: silenceRemedy(silent.samples),
      title: `${count(silent.hosts, 'host is', 'hosts are')} not reporting, and may have work left`,
    });
  }
  if (outdated.hosts) {
    const notice = outdatedNotice({ ...job, hosts_outdated: outdated.hosts }, outdated.samples);
    list.push({ ...notice, detail: [someHosts(outdated), '. ', notice.detail] });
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
      { title: 'Node', cell: runningNode },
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

/** @param {Job} job */
function summary(job) {
  const hosts = `on ${count(job.hosts, 'host')}`;
  if (!job.total) return `${job.finished ? 'The last period is done. No tasks now' : 'No tasks'} ${hosts}`;
  const tasks = `${number(job.done)} of ${job.known ? '' : 'at least '}${count(job.total, 'task')} done ${hosts}`;
  if (job.done === job.total && !job.finished) return `${tasks}, as far as is known`;
  return [[job.known && percent(job.progress, 1), unitsText(job)].filter(Boolean).join(', '), tasks]
    .filter(Boolean).join(' · ');
}

/**
 * @param {Fleet} fleet
 * @param {Job} job
 */
function actions(fleet, { name, hosts_scheduled: scheduled }) {
  return [
    scheduled > 0 && orderButton(fleet, 'run', { job: name }, 'Run now'),
    orderButton(fleet, 'pause', { job: name }, 'Pause'),
    orderButton(fleet, 'resume', { job: name }, 'Resume'),
    orderButton(fleet, 'forgive', { job: name }, 'Forgive failures'),
  ];
}

/** @type {View} */
export async function jobView(get, { name = '', group_by: label, older_than_sec: age }) {
  const [fleet, detail, failures, { groups }, { labels }, { orders }, shared] = await Promise.all([
    get('jobs'), get('job', { job: name }), get('failures', { job: name, limit: MOST_FAILURES }),
    get('heatmap', { job: name, group_by: label }), get('labels'), getAllOrders(get),
    get('shared', { job: name, limit: MOST_POOLS }),
  ]);
  const { job } = detail;
  const successes = job.hosts_recurring > 0 && await getSuccesses(get, name, age, { limit: MOST_OLD_TASKS });
  const inTheWay = obstacles(fleet, detail, failures.failures[0]);
  const ownOrders = orders.filter((order) => order.job === name || (!order.job && isInForce(order)));
  const ordersPanel = () => panel('orders', 'Orders', orderList(fleet, ownOrders));
  const isPaused = ownOrders.some(isInForce);
  return {
    title: name,
    draw: () => [
      heading([h('span.name', {}, name), badge(jobStatus(job))], summary(job), actions(fleet, job)),
      figures(job),
      inTheWay.length > 0 && panel('holds', 'What is holding it back', notices(inTheWay)),
      sharedPanel(shared),
      successes && [successesPanel(successes), periodsPanel(job, successes.history.periods)],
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
