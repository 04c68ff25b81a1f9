/* One host: its jobs, what is wrong there, and the commands to look closer. */

import { onlyHost, post } from './api.js';
import { orderButton } from './control.js';
import { Dialog } from './dialog.js';
import { h } from './dom.js';
import { failuresPanel } from './failures.js';
import { bistroctl, duration } from './format.js';
import { hindrances, holdText, holdTone, kindOf } from './holds.js';
import { labelLinks } from './hosts.js';
import { jobTable, worstFirst } from './jobs.js';
import {
  badge, blank, button, chooser, command, heading, jobLink, message, notices, PAGE_SIZE, pageOf, pager,
  panel, table,
} from './parts.js';
import { MOST_PERIODS } from './periods.js';
import { address } from './route.js';
import { HOST_STATES, rank } from './status.js';
import { runningNode } from './units.js';

/** @import {Notice, Tone} from './parts.js' */
/** @import {Fleet, Host, HostJob, Job, View} from './types.js' */

const MOST_ROWS = 10;

const ABSENCES = {
  stale: 'This host has gone silent. What follows is its last report.',
  stopped: 'Its agent was shut down. What follows is its last report.',
  missing: 'This host is on the roster, but has never reported.',
};

/**
 * @param {Host} host
 * @param {string[]} faults Of its jobs.
 */
function problems({ state, duplicated, errors, warnings, holds }, faults) {
  /** @type {(tone: Tone, text: string, title?: Notice['title']) => Notice} */
  const notice = (tone, text, title = text) => ({ key: text, tone, title });
  return [
    ...(state === 'live' ? [] : [notice(HOST_STATES[state].tone, ABSENCES[state])]),
    ...[
      ...(duplicated ? [notice('bad', 'Two agents use this name. Give each its own --name.')] : []),
      ...errors.map((text) => notice('bad', text, message(text))),
      ...hindrances({ holds }).filter((text) => kindOf(text) !== 'dependency').map(
        (text) => notice(holdTone(text, faults.includes(text)), holdText(text))),
      ...warnings.map((text) => notice('warning', text, message(text))),
    ].sort((first, second) => rank(first.tone) - rank(second.tone)),
  ];
}

/** @param {string} name */
function askToForget(name) {
  return new Dialog({
    title: () => `Forget ${name}?`,
    body: () => h('p', {}, 'Its counts leave the totals, so a job that it had not finished may then ' +
      'look finished. Do this for a host that is gone for good. It comes back if it reports again.'),
    verb: () => 'Forget',
    async confirm() {
      await post('forget', { host: name });
      location.hash = address('hosts');
    },
  });
}

/**
 * @param {Fleet} fleet
 * @param {Host} host
 */
function actions(fleet, { name, state }) {
  const target = { host: onlyHost(name) };
  return [
    orderButton(fleet, 'pause', target, 'Pause this host'),
    orderButton(fleet, 'resume', target, 'Resume'),
    (state === 'stale' || state === 'stopped') && button('Forget…', () => askToForget(name)),
  ];
}

/**
 * @param {Job[]} jobs
 * @param {string} [job]
 */
function commandsPanel(jobs, job = jobs[0]?.name) {
  return panel('commands', 'To run on this host', h('div.commands', {},
    job && [
      h('p', {}, 'Read the job’s logs'), command(bistroctl('logs', job)),
      h('p', {}, 'Ask why its tasks are not running'), command(bistroctl('why', job)),
    ],
    h('p', {}, 'Read the agent’s own log'), command('journalctl -u bistro-agent')),
  jobs.length > 1 && chooser('Job', 'job', jobs.map(({ name }) => [name, name]), job));
}

/** @param {HostJob[]} jobs */
function longestPanel(jobs) {
  const tasks = jobs.flatMap((job) => job.longest_tasks.map((task) => ({ ...task, job: job.name })))
    .sort((first, second) => second.running_sec - first.running_sec).slice(0, MOST_ROWS);
  return panel('longest', 'Longest-running tasks', tasks.length ? table([
    { title: 'Node', cell: runningNode },
    { title: 'Job', cell: (task) => jobLink(task.job) },
    { title: 'Running for', class: 'number', cell: (task) => duration(task.running_sec) },
  ], tasks, (task) => `${task.job} ${task.node}`) : blank('No task is running.'));
}

/** @param {Host} host */
function particulars(host) {
  if (host.age_sec === null) return 'Never heard from';
  return [[
    `Heard ${duration(host.age_sec)} ago`,
    host.version && `agent ${host.version}`,
    /[^0]/.test(host.config_hash ?? '') && `config ${host.config_hash?.slice(0, 8)}`,
    !host.control && 'takes no orders',
  ].filter(Boolean).join(' · '), ' ', labelLinks(host)];
}

/** @type {View} */
export async function hostView(get, parameters) {
  const { name = '' } = parameters;
  const [fleet, { host, jobs: own }, failures] = await Promise.all([
    get('jobs', { host: onlyHost(name), periods: MOST_PERIODS }), get('host', { name }),
    get('failures', { host: onlyHost(name), limit: MOST_ROWS }),
  ]);
  const jobs = worstFirst(fleet.jobs);
  const { offset } = pageOf(parameters);
  const list = problems(host, own.flatMap((job) => job.faults));
  return {
    title: name,
    draw: () => [
      heading([h('span.name', {}, name), badge(HOST_STATES[host.state])], particulars(host), actions(fleet, host)),
      list.length > 0 && h('section.panel', { id: 'attention' }, notices(list)),
      panel('jobs', 'Jobs', [
        jobs.length ? jobTable(jobs.slice(offset, offset + PAGE_SIZE)) : blank('It has reported no jobs.'),
        pager(offset, jobs.length, 'job'),
      ]),
      failures.total > 0 && failuresPanel(failures, { host: onlyHost(name) }),
      h('div.columns', {}, commandsPanel(jobs, parameters.job), longestPanel(own)),
    ],
  };
}
