/* Progress inside tasks, in words: "4.1 of 10 million rows, 12,000 rows a second". */

import { h } from './dom.js';
import { number, percent } from './format.js';

/** @import {Amounts, Job, RunningTask} from './types.js' */

/** @type {[size: number, word: string][]} */
const SCALES = [[1e12, ' trillion'], [1e9, ' billion'], [1e6, ' million']];

/** @param {number} quantity */
function scaleOf(quantity) {
  return SCALES.find(([size]) => quantity >= size) ?? [1, ''];
}

/** @param {number} quantity It is rounded down to tenths of its scale. */
function amount(quantity, withWord = true) {
  const [size, word] = scaleOf(quantity);
  return number(Math.floor((quantity * 10) / size) / 10) + (withWord ? word : '');
}

/** @param {Amounts} amounts */
function doneOfTotal({ done, total = 0, unit }, isTotalWhole = true) {
  if (total <= done) return `${amount(done)} ${unit}`;
  const sharesWord = isTotalWhole && scaleOf(done)[0] === scaleOf(total)[0];
  return `${amount(done, !sharesWord)} of ${isTotalWhole ? '' : 'at least '}${amount(total)} ${unit}`;
}

/**
 * @param {number} perSecond
 * @returns {[amount: string, span: string]}
 */
export function pace(perSecond) {
  const [scale, span] = perSecond >= 1 ? [1, 'a second'] : perSecond >= 1 / 60 ? [60, 'a minute'] : [3600, 'an hour'];
  const value = perSecond * scale;
  return [value < 10 ? value.toFixed(1) : amount(Number(value.toPrecision(3))), span];
}

/** @param {Job} job Empty if its tasks report no progress. */
export function unitsText({ units, known, tasks_without_total: unsized }) {
  return units.map((amounts) => doneOfTotal(amounts, known && !unsized) +
    (amounts.rate ? `, ${pace(amounts.rate).join(` ${amounts.unit} `)}` : '')).join('; ');
}

/**
 * Its name, and how far it has got. That is never 100% while it runs.
 * @param {RunningTask} task
 */
export function runningNode({ node, progress }) {
  const share = progress?.total ? `${percent(Math.min(progress.done / progress.total, 0.99), 1)}, ` : '';
  return [h('span.name', {}, node), progress && h('small.unit', {}, share + doneOfTotal(progress))];
}
