/* The tasks of a recurring job that have had no success lately: a part of its view, and a view. */

import { h } from './dom.js';
import { ago, bistroctl, count, dateAndTime, duration, number } from './format.js';
import {
  badge, chooser, heading, hostLink, jobLink, notices, pageOf, pager, panel, remedy, someHosts, table,
} from './parts.js';
import { address } from './route.js';

/** @import {Notice} from './parts.js' */
/** @import {Get, History, Success, Successes, View} from './types.js' */
/** @typedef {Successes & {history: History, age: number, usual: number}} Survey Ages are in seconds. */

const HOUR = 3600;
const DAY = 24 * HOUR;
const AGES = [HOUR, 6 * HOUR, 12 * HOUR, 26 * HOUR, 50 * HOUR, 8 * DAY, 32 * DAY];

/**
 * The time between periods, and a twelfth more since tasks do not end at the same time in each:
 * 26 hours for a nightly job.
 * @param {History} history
 */
function usualAge({ job, periods }) {
  const [last, previous] = periods.filter((period) => !period.manual).map((period) => period.time);
  const behind = previous ? last - previous : 0;
  const ahead = last && job.next_time ? job.next_time - last : 0;
  /* The gap ahead includes a splay, so it counts only if it is far longer, as over a weekend. */
  const gap = (ahead > 1.5 * behind ? ahead : behind) || DAY;
  const step = gap >= 12 * HOUR ? HOUR : gap >= HOUR / 4 ? 60 : 1;
  return Math.floor((gap * 13) / 12 / step) * step;
}

/** @param {number} seconds Exactly, since it is a threshold. */
function ageText(seconds) {
  if (seconds % DAY === 0) return count(seconds / DAY, 'day');
  if (seconds % HOUR === 0) return count(seconds / HOUR, 'hour');
  return seconds % 60 === 0 && seconds < 10 * HOUR ? duration(seconds) : count(seconds, 'second');
}

/**
 * @param {Get} get
 * @param {string} job
 * @param {string | undefined} chosenAge
 * @param {{offset?: number, limit: number}} page
 * @returns {Promise<Survey>}
 */
export async function getSuccesses(get, job, chosenAge, page) {
  const history = await get('history', { job });
  const usual = usualAge(history);
  const age = Math.max(0, parseInt(chosenAge ?? '', 10)) || usual;
  return { ...await get('successes', { job, older_than_sec: age, ...page }), history, age, usual };
}

/** @param {Survey} survey */
function ageChooser({ age, usual }) {
  const ages = [...new Set([usual, age, ...AGES])].sort((first, second) => first - second);
  const value = (/** @type {number} */ seconds) => (seconds === usual ? '' : String(seconds));
  return chooser('Within', 'older_than_sec', ages.map((seconds) => [value(seconds), ageText(seconds)]), value(age));
}

/** @param {Survey} survey */
function verdict({ total, more_at_most: unnamed, unknown, age, history: { job } }) {
  const span = `in the last ${ageText(age)}`;
  if (!total && unnamed) return `Up to ${count(unnamed, 'task has', 'tasks have')} had no success ${span}`;
  if (total) return `${unnamed ? 'At least ' : ''}${count(total, 'task has', 'tasks have')} had no success ${span}`;
  if (job.empty) return 'There are no tasks, so there are no successes';
  return `Every ${unknown.hosts ? 'known ' : ''}task has succeeded ${span}`;
}

/**
 * What the table cannot show.
 * @param {Survey} survey
 */
function gaps({ more, more_at_most: unnamed, hosts_with_more: hosts, unknown, age, history: { job } }) {
  /** @type {(Notice | 0)[]} */
  const list = [
    hosts && {
      key: 'more', tone: 'warning', title: `Up to ${count(unnamed, 'more task')} on ${count(hosts, 'host')}`,
      detail: [someHosts({ hosts, samples: more.map(({ host }) => host) }), '. A report names only the oldest.'],
      remedy: remedy('To list them all, on each host',
        bistroctl(`history --older-than ${age % HOUR ? `${age}s` : `${age / HOUR}h`}`, job.name)),
    },
    unknown.hosts && {
      key: 'unknown', tone: 'warning', detail: someHosts(unknown),
      title: `${count(unknown.hosts, 'host')} may have tasks that nobody can name`,
    },
  ];
  return list.filter((notice) => notice !== 0);
}

/** @param {Success} task */
function note({ host_state: state, missed }) {
  if (state !== 'live') return badge({ tone: 'warning', word: 'Host is silent' });
  return missed && badge({ tone: 'bad', word: 'Missed' });
}

/** @param {Survey} survey */
function body(survey) {
  const { tasks, total, history: { job } } = survey;
  const doubts = gaps(survey);
  const isClear = !total && !doubts.length && !job.empty;
  const tone = isClear ? 'good' : tasks.some((task) => task.missed) ? 'bad'
    : tasks.some((task) => task.success_time || task.host_state !== 'live') ? 'warning' : 'quiet';
  return [
    notices([{ key: 'verdict', tone, title: verdict(survey) }]),
    tasks.length > 0 && table([
      { title: 'Node', class: 'subject', cell: (task) => h('span.name', {}, task.node) },
      { title: 'Host', cell: (task) => hostLink(task.host) },
      {
        title: 'Last success',
        cell: ({ success_time: time }) => (time
          ? [ago(time), h('span.muted.wide', {}, ` · ${dateAndTime((time - (time % 60)) * 1000)}`)] : 'never'),
      },
      { title: 'Note', cell: note },
    ], tasks, (task) => `${task.host} ${task.node}`),
    doubts.length > 0 && notices(doubts),
  ];
}

/** @param {Survey} survey */
export function successesPanel(survey) {
  const { tasks, total, age, history: { job } } = survey;
  const href = address('successes', { name: job.name, older_than_sec: age });
  return panel('successes', 'Last successes', body(survey), h('div.actions', {},
    total > tasks.length && h('a.button', { href }, `All ${number(total)}`), ageChooser(survey)));
}

/** @type {View} */
export async function successesView(get, parameters) {
  const { name = '', older_than_sec: age } = parameters;
  const page = pageOf(parameters);
  const survey = await getSuccesses(get, name, age, page);
  return {
    title: `Last successes of ${name}`,
    draw: () => [
      heading('Last successes', ['The tasks of ', jobLink(name), ' with no recent success, the oldest first.'],
        ageChooser(survey)),
      h('section.panel', { id: 'successes' }, survey.recurs
        ? [body(survey), pager(page.offset, survey.total, 'task')]
        : h('p.blank', {}, 'The job has no schedule, so its last successes are not kept.')),
    ],
  };
}
