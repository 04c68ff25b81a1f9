/* A job's progress over time. */

import { h } from './dom.js';
import { clock, number, shortNumber } from './format.js';
import { blank } from './parts.js';

/** @import {Point} from './types.js' */

/* The plot is this wide and high, and is stretched to fit. Its labels are ordinary text. */
const SIZE = 1000;
const LINES = { total: 3, done: 1, failed: 2 };

/**
 * Round values from zero to at least `most`.
 * @param {number} most
 */
function ticksUpTo(most) {
  const magnitude = 10 ** Math.floor(Math.log10(Math.max(1, most / 4)));
  const step = magnitude * ([1, 2, 5].find((factor) => factor * magnitude * 4 >= most) ?? 10);
  return Array.from({ length: Math.ceil(most / step) + 1 }, (_, index) => index * step);
}

export function chartLegend() {
  return h('ul.legend', {}, Object.keys(LINES).map((line) => h('li', {},
    h('svg.stroke', { viewBox: '0 0 22 8', 'aria-hidden': 'true' }, h(`path.line.${line}`, { d: 'M0 4h22' })),
    line)));
}

/** @param {Point[]} points */
export function chart(points) {
  const first = points[0];
  const last = points[points.length - 1];
  if (!first || first[0] === last[0]) return blank('The chart starts once a few seconds have been recorded.');
  const span = last[0] - first[0];
  const ticks = ticksUpTo(Math.max(1, ...points.map((point) => point[3])));
  const y = (/** @type {number} */ value) => Math.round(SIZE - (SIZE * value) / ticks[ticks.length - 1]);
  const trace = (/** @type {number} */ column) =>
    `M${points.map((point) => `${Math.round((SIZE * (point[0] - first[0])) / span)} ${y(point[column])}`).join('L')}`;
  const time = (/** @type {number} */ seconds) => clock(seconds * 1000, span < 600);
  const label = `Done went from ${number(first[1])} at ${time(first[0])} to ${number(last[1])} ` +
    `of ${number(last[3])} at ${time(last[0])}; ${number(last[2])} failed.`;
  return h('div.chart', { role: 'img', 'aria-label': label },
    h('div.values', {}, ticks.map((tick) => h('span', {}, shortNumber(tick)))),
    h('svg', { viewBox: `0 0 ${SIZE} ${SIZE}`, preserveAspectRatio: 'none' },
      h('path.grid', { d: ticks.map((tick) => `M0 ${y(tick)}H${SIZE}`).join('') }),
      h('path.area', { d: `${trace(LINES.done)}V${SIZE}H0z` }),
      Object.entries(LINES).map(([line, column]) =>
        points.some((point) => point[column]) && h(`path.line.${line}`, { key: line, d: trace(column) }))),
    h('div.times', {}, [0, 0.5, 1].map((part) => h('span', {}, time(first[0] + part * span)))));
}
