/* A cell for each host. A group is one SVG with a few paths for each condition, so 10,000 hosts
 * cost no more elements than ten. Each condition has a mark of its own, as well as a colour. */

import { byId, h } from './dom.js';
import { count, number, percent } from './format.js';
import { address, redraw } from './route.js';
import { CONDITIONS, rank } from './status.js';

/** @import {Content} from './dom.js' */
/** @import {Cell, Condition, Group} from './types.js' */
/** @typedef {{pitch: number, columns: number}} Layout In pixels from cell to cell, and in cells. */

export const MOST_GROUPS = 250;

/* The padding and borders around the map, as charts.css has them. */
const PANEL_MARGINS = 34;
const GROUP_GAP = 16;
const LEAST_GROUP_WIDTH = 120;

/** @type {Partial<Record<Condition, (x: number, y: number, side: number) => string>>} */
const MARKS = {
  failing: (x, y, side) =>
    `M${x + side * 0.25} ${y + side * 0.25}l${side / 2} ${side / 2}m0 ${-side / 2}l${-side / 2} ${side / 2}`,
  silent: (x, y, side) => `M${x + side * 0.2} ${y + side * 0.8}l${side * 0.6} ${-side * 0.6}`,
  held: (x, y, side) => `M${x + side * 0.35} ${y + side * 0.25}v${side / 2}m${side * 0.3} 0v${-side / 2}`,
  unknown: (x, y, side) => `M${x + side / 2} ${y + side * 0.4}v${side * 0.2}`,
  lacking: (x, y, side) => `M${x + side * 0.25} ${y + side / 2}h${side / 2}`,
  empty: (x, y, side) => `M${x + side * 0.3} ${y + side * 0.3}h${side * 0.4}v${side * 0.4}h${-side * 0.4}z`,
  scheduled: (x, y, side) => `M${x + side * 0.4} ${y + side * 0.25}v${side * 0.35}h${side * 0.3}`,
};

/** The name of the host under the pointer or the keyboard's cursor. */
let pointed = '';

/**
 * Kept, since every move of the pointer draws the view again.
 * @type {WeakMap<Cell[], Layout & {paths: Content}>}
 */
const painted = new WeakMap();

/**
 * @param {Group[]} groups
 * @returns {Layout & {abreast: number}}
 */
function layOut(groups) {
  const width = byId('view').clientWidth - PANEL_MARGINS;
  const sizes = groups.map((group) => group.cells.length);
  const hosts = sizes.reduce((sum, size) => sum + size, 0);
  const pitch = Math.max(8, Math.min(24, Math.floor(Math.sqrt((width * 300) / hosts))));
  /* Groups stand side by side, each about three times as wide as it is high. */
  const wanted = Math.max(LEAST_GROUP_WIDTH, pitch * Math.sqrt(3 * Math.max(...sizes)));
  const abreast = Math.max(1, Math.min(groups.length, Math.floor((width + GROUP_GAP) / (wanted + GROUP_GAP))));
  const columns = Math.max(1, Math.floor(((width + GROUP_GAP) / abreast - GROUP_GAP) / pitch));
  return { pitch, columns, abreast };
}

/** @param {number} pitch */
function sideOf(pitch) {
  return pitch - (pitch > 12 ? 2 : 1);
}

/**
 * @param {Cell[]} cells
 * @param {Layout} layout
 */
function paint(cells, { pitch, columns }) {
  const kept = painted.get(cells);
  if (kept?.pitch === pitch && kept.columns === columns) return kept.paths;
  const side = sideOf(pitch);
  /** @type {Record<string, string>} Path data by class, in the order of painting. */
  const shapes = {};
  /** @type {(name: string, data: string) => void} */
  const add = (name, data) => { shapes[name] = (shapes[name] ?? '') + data; };
  cells.forEach(([, condition, done, total], index) => {
    const x = (index % columns) * pitch;
    const y = Math.floor(index / columns) * pitch;
    const mark = MARKS[condition];
    add(`cell.${condition}`, `M${x} ${y}h${side}v${side}h${-side}z`);
    if (mark) add(`mark.${condition}`, mark(x, y, side));
    if (condition === 'working' && done) {
      add('level', `M${x} ${y + side}h${side}v${-Math.floor((side * done) / total)}h${-side}z`);
    }
  });
  const paths = Object.entries(shapes).map(([name, d]) => h(`path.${name}`, { key: name, d }));
  painted.set(cells, { pitch, columns, paths });
  return paths;
}

/** @param {Cell | undefined} cell */
function point(cell) {
  if (!cell || cell[0] === pointed) return;
  [pointed] = cell;
  redraw();
}

/** @param {string} name */
function open(name) {
  location.hash = address('host', { name });
}

/**
 * @param {Cell[]} cells
 * @param {Layout} layout
 */
function grid(cells, layout) {
  const { pitch, columns } = layout;
  /** @param {MouseEvent} event */
  const cellAt = ({ clientX, clientY, currentTarget }) => {
    const { left, top } = /** @type {Element} */ (currentTarget).getBoundingClientRect();
    return cells[Math.floor((clientY - top) / pitch) * columns + Math.floor((clientX - left) / pitch)];
  };
  const index = cells.findIndex(([name]) => name === pointed);
  return h('svg.cells', {
    class: pitch > 12 && 'large', width: columns * pitch, height: Math.ceil(cells.length / columns) * pitch,
    'aria-hidden': 'true',
    onmousemove: (/** @type {MouseEvent} */ event) => point(cellAt(event)),
    onclick: (/** @type {MouseEvent} */ event) => cellAt(event) && open(cellAt(event)[0]),
  }, paint(cells, layout), index >= 0 && h('rect.cursor', {
    x: (index % columns) * pitch - 1, y: Math.floor(index / columns) * pitch - 1,
    width: sideOf(pitch) + 2, height: sideOf(pitch) + 2,
  }));
}

/**
 * @param {KeyboardEvent} event
 * @param {Cell[]} cells Of every group, in order.
 * @param {number} columns
 */
function steer(event, cells, columns) {
  const index = cells.findIndex(([name]) => name === pointed);
  /** @type {Record<string, number | undefined>} */
  const steps = {
    ArrowLeft: -1, ArrowRight: 1, ArrowUp: -columns, ArrowDown: columns, Home: -Infinity, End: Infinity,
  };
  const step = steps[event.key];
  if (event.key === 'Enter' && index >= 0) open(pointed);
  if (!step || event.altKey || event.metaKey) return;
  event.preventDefault();
  point(cells[Math.max(0, Math.min(cells.length - 1, index + step))]);
  document.querySelector('.cursor')?.scrollIntoView({ block: 'nearest' });
}

/**
 * @param {Cell[]} cells
 * @param {string} job
 */
function legend(cells, job) {
  return h('ul.legend', {}, Object.entries(CONDITIONS).map(([condition, { word }]) => {
    const hosts = cells.filter((cell) => cell[1] === condition).length;
    const sample = paint([['', /** @type {Condition} */ (condition), 1, 2]], { pitch: 16, columns: 1 });
    return hosts > 0 && h('li', { key: condition },
      h('svg.cells.large', { width: 14, height: 14, 'aria-hidden': 'true' }, sample),
      h('a', { href: address('hosts', { job, condition }) }, `${number(hosts)} ${word.toLowerCase()}`));
  }));
}

/** @param {Cell | undefined} cell */
function readout(cell) {
  if (!cell) return 'A working host fills as its tasks get done. Point at a cell, or use the arrow keys.';
  const [name, condition, done, total] = cell;
  return [h('strong.name', {}, name),
    ` · ${CONDITIONS[condition].word} · ${number(done)} of ${count(total, 'task')} done`];
}

/**
 * @param {Group} group
 * @param {string} job
 * @param {string} label
 */
function caption({ value, cells }, job, label) {
  const sum = (/** @type {2 | 3} */ field) => cells.reduce((all, cell) => all + cell[field], 0);
  const isInDoubt = cells.some(([, condition]) => rank(CONDITIONS[condition].tone) <= rank('warning'));
  return h('figcaption', {},
    h('a.name', { href: address('hosts', { job, label: `${label}=${value}` }) }, value || `no ${label}`),
    h('span.muted', {}, sum(2) === sum(3) && isInDoubt ? '?' : percent(sum(2), sum(3))));
}

/**
 * @param {Group[]} groups
 * @param {string} job
 * @param {string} [label] What they are grouped by.
 */
export function heatmap(groups, job, label) {
  const cells = groups.flatMap((group) => group.cells);
  const layout = layOut(groups);
  return h('div.heatmap', {},
    legend(cells, job),
    h('div.groups', {
      tabindex: 0, role: 'application', 'aria-label': 'Hosts. Arrow keys move, and Enter opens one.',
      style: { gridTemplateColumns: `repeat(${layout.abreast}, ${layout.columns * layout.pitch}px)` },
      onkeydown: (/** @type {KeyboardEvent} */ event) =>
        event.target === event.currentTarget && steer(event, cells, layout.columns),
    }, groups.map((group) =>
      h('figure', { key: group.value }, label && caption(group, job, label), grid(group.cells, layout)))),
    h('p.readout', { role: 'status' }, readout(cells.find(([name]) => name === pointed))));
}
