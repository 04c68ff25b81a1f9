/* The pieces that several views are made of. */

import { h, valueOf } from './dom.js';
import { count, NOTHING, number, percent } from './format.js';
import { address, amended, amendInPlace, currentRoute } from './route.js';

/** @import {Content} from './dom.js' */
/** @import {Counts, Crowd, TaskState} from './types.js' */
/** @typedef {keyof typeof ICONS} Tone */

const RING = 'M8 1.75a6.25 6.25 0 1 0 0 12.5a6.25 6.25 0 1 0 0-12.5z';

/* Each tone has a shape of its own, as well as a colour. */
const ICONS = {
  bad: 'M5.4 1.75h5.2l3.65 3.65v5.2l-3.65 3.65H5.4L1.75 10.6V5.4zM6 6l4 4M10 6l-4 4',
  warning: 'M8 2l6.5 11.5h-13zM8 6.5v3M8 11.5v.01',
  held: `${RING}M6.5 5.75v4.5M9.5 5.75v4.5`,
  busy: `${RING}M6.75 5.75v4.5L10.25 8z`,
  good: `${RING}M5.25 8.25l2 2l3.5-4`,
  quiet: `${RING}M5.5 8h5`,
};

/** @type {TaskState[]} */
export const TASK_STATES = ['done', 'failed', 'backoff', 'running', 'waiting'];

/** @param {Tone} tone */
export function icon(tone) {
  return h(`svg.icon.${tone}`, { viewBox: '0 0 16 16', 'aria-hidden': 'true' },
    h('path', { d: ICONS[tone] }));
}

/** @param {{tone: Tone, word: string}} status */
export function badge({ tone, word }) {
  return h(`span.badge.${tone}`, {}, icon(tone), word);
}

/** @param {string} name */
export function hostLink(name) {
  return h('a.name', { key: name, href: address('host', { name }) }, name);
}

/** @param {string} name */
export function jobLink(name) {
  return h('a.name', { key: name, href: address('job', { name }) }, name);
}

/** @param {Crowd} crowd */
export function someHosts({ hosts, samples }, most = 4) {
  const shown = samples.slice(0, most);
  return [
    shown.map((name, index) => [index > 0 && ', ', hostLink(name)]),
    hosts > shown.length && ` and ${number(hosts - shown.length)} more`,
  ];
}

/**
 * @param {string} label
 * @param {() => void} onclick
 */
export function button(label, onclick) {
  return h('button', { key: label, type: 'button', onclick }, label);
}

/**
 * @param {Content} title
 * @param {Content} summary
 * @param {Content} [actions]
 */
export function heading(title, summary, actions) {
  return h('div.heading', { key: 'heading' },
    h('div', {}, h('h1', {}, title), h('p.muted', {}, summary)),
    h('div.actions', {}, actions));
}

/**
 * @param {string} id
 * @param {string} title
 * @param {Content} body
 * @param {Content} [aside] Goes opposite the title.
 */
export function panel(id, title, body, aside) {
  return h('section.panel', { id, 'aria-labelledby': `${id}-title` },
    h('header', {}, h('h2', { id: `${id}-title` }, title), aside), body);
}

/** @param {Content} text Why there is nothing to show. */
export function blank(text) {
  return h('p.blank', {}, text);
}

/** @typedef {{key: string, tone: Tone, title: Content, detail?: Content, remedy?: Content, aside?: Content}} Notice */

/** @param {Notice[]} list */
export function notices(list) {
  return h('ul.notices', {}, list.map(({ key, tone, title, detail, remedy: mend, aside }) =>
    h('li', { key }, icon(tone),
      h('div', {}, h('p.title', {}, title), detail && h('p.detail', {}, detail), mend), aside)));
}

/** @param {string} text Words from a task or a daemon. */
export function message(text) {
  return h('samp', {}, text);
}

/**
 * What mends a trouble.
 * @param {string} lead
 * @param {string} text A command.
 * @param {Content} [action] A button that does the same.
 */
export function remedy(lead, text, action) {
  return h('div.remedy', { key: text }, h('span', {}, lead), command(text), action);
}

/**
 * Every task that is counted is done, but the API does not call the work finished.
 * @param {Counts} counts
 */
function isInDoubt({ done, total, progress: share }) {
  return total > 0 && done === total && share < 1;
}

/** @param {Counts} counts */
export function stackedBar(counts) {
  const { done, total } = counts;
  const states = TASK_STATES.filter((state) => counts[state]);
  const label = (states.map((state) => `${number(counts[state])} ${state}`).join(', ') || 'no tasks') +
    (isInDoubt(counts) ? ', but not finished' : '');
  /* The work inside unfinished tasks, which takes its room from their states. */
  const begun = Math.max(0, counts.progress * total - done);
  /** @type {(name: string, tasks: number) => Content} */
  const fill = (name, tasks) =>
    tasks / total > 1e-8 && h(`span.fill.${name}`, { key: name, style: { flexGrow: (100 * tasks) / total } });
  return h('div.bar', { role: 'img', 'aria-label': label, title: label },
    fill(isInDoubt(counts) ? 'doubted' : 'done', done), fill('begun', begun),
    states.map((state) => state !== 'done' && fill(state, counts[state] * (1 - begun / (total - done)))));
}

/** @param {Counts & {known: boolean}} counts */
export function progress(counts) {
  const share = counts.total ? percent(counts.progress, 1) : NOTHING;
  const doubt = counts.known ? isInDoubt(counts) && 'Every task that is counted is done, but there may be more work'
    : 'Not all nodes have been listed, so there may be more tasks';
  return h('div.progress', {}, stackedBar(counts),
    h('span', { title: doubt }, !doubt ? share : counts.done < counts.total ? `~${share}` : '?'));
}

/**
 * @template Row
 * @typedef {object} Column
 * @property {Content} title
 * @property {(row: Row) => Content} cell
 * @property {string} [class] `number` aligns right; `wide` is dropped on a narrow screen.
 * @property {string} [label] Names the cell where a narrow screen has no room for the titles.
 * @property {'ascending' | 'descending'} [sorted]
 */

/**
 * @template Row
 * @param {Column<Row>[]} columns
 * @param {Row[]} rows
 * @param {(row: Row) => string} keyOf
 */
export function table(columns, rows, keyOf) {
  return h('table', {},
    h('thead', {}, h('tr', {}, columns.map((column) =>
      h('th', { scope: 'col', class: column.class, 'aria-sort': column.sorted }, column.title)))),
    h('tbody', {}, rows.map((row) => h('tr', { key: keyOf(row) }, columns.map((column) =>
      h('td', { class: column.class, 'data-label': column.label }, column.cell(row)))))));
}

/**
 * A count of tasks in a table: faint if zero, and bold if it is trouble.
 * @param {Counts} counts
 * @param {TaskState} state
 */
export function tally(counts, state) {
  return h(`span.tally.${counts[state] ? state : 'zero'}`, {}, number(counts[state]));
}

export const PAGE_SIZE = 50;

/** @param {{offset?: string}} parameters */
export function pageOf({ offset }) {
  return { offset: Math.max(0, parseInt(offset ?? '', 10) || 0), limit: PAGE_SIZE };
}

/**
 * @param {number} offset
 * @param {number} total
 * @param {string} noun
 */
export function pager(offset, total, noun) {
  if (!offset && total <= PAGE_SIZE) return null;
  const end = Math.min(offset + PAGE_SIZE, total);
  /** @type {(label: string, possible: boolean, to: number) => Content} */
  const step = (label, possible, to) => h('a.button', {
    key: label, href: possible && amended({ offset: Math.max(0, to) }), 'aria-disabled': !possible && 'true',
  }, label);
  return h('nav.pager', { 'aria-label': 'Pages' },
    h('span.muted', {}, offset < end ? `${number(offset + 1)}–${number(end)}` : 'Past the end',
      ` of ${count(total, noun)}`),
    step('Previous', offset > 0, Math.min(offset, total) - PAGE_SIZE),
    step('Next', end < total, end));
}

/**
 * The box for the address's `search`.
 * @param {string} label
 */
export function searchBox(label) {
  /* The address is ahead of the view while a search is loading. */
  const { search: value = '' } = currentRoute().parameters;
  return h('input', {
    id: 'search', type: 'search', placeholder: label, 'aria-label': label, value,
    autocomplete: 'off', spellcheck: 'false', 'aria-keyshortcuts': '/',
    oninput: (/** @type {Event} */ event) => amendInPlace({ search: valueOf(event) }),
  });
}

/**
 * A menu for one parameter of the address.
 * @param {string} label
 * @param {string} name
 * @param {string[][]} options Each a value and its text.
 */
export function chooser(label, name, options, value = '') {
  const onchange = (/** @type {Event} */ event) => amendInPlace({ [name]: valueOf(event) });
  const all = options.some(([known]) => known === value) ? options : [...options, [value, value]];
  return h('label.chooser', { key: name }, label, h('select', { name, value, onchange },
    all.map(([option, text]) => h('option', { key: option, value: option }, text))));
}

/** @param {string} text */
export function command(text) {
  /** @param {Event} event */
  async function copy(event) {
    const pressed = /** @type {HTMLElement} */ (event.currentTarget);
    getSelection()?.selectAllChildren(/** @type {Element} */ (pressed.previousElementSibling));
    /* Over plain HTTP there is no navigator.clipboard. */
    const copied = await navigator.clipboard?.writeText(text).then(() => true, () => false);
    if (copied || document.execCommand('copy')) pressed.textContent = 'Copied';
  }
  return h('div.command', { key: text }, h('code', {}, text),
    h('button', { type: 'button', onclick: copy, 'aria-label': `Copy ${text}` }, 'Copy'));
}
