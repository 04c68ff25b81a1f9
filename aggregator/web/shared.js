/* Shared resources: who holds each, and who waits for it. */

import { h } from './dom.js';
import { duration, number } from './format.js';
import { badge, hostLink, panel, table } from './parts.js';

/** @import {Party, Pool} from './types.js' */

export const MOST_POOLS = 10;
const MOST_NAMED = 4;

/**
 * @param {Party[]} parties
 * @param {number} total
 */
function partyList(parties, total) {
  const named = parties.slice(0, MOST_NAMED);
  return total ? [
    named.map(({ host, job, node, amount, for_sec: seconds }) => h('div', {}, hostLink(host), ' ',
      h('small', {}, `${job} on ${node}, ${amount} for ${duration(seconds)}`))),
    total > named.length && h('small', {}, `and ${number(total - named.length)} more`),
  ] : 'Nobody';
}

/** @param {Pool} pool */
function usage({ used, limit, highest_limit: highest, lowered_by: host }) {
  return [`${used} of ${limit}`, host !== null && h('div', {}, badge({ tone: 'warning', word: 'Hosts disagree' }),
    h('div', {}, h('small', {}, `${limit} on ${host}, up to ${highest} elsewhere`)))];
}

/** @param {{shared: Pool[], total: number}} reply */
export function sharedPanel({ shared, total }) {
  return total > 0 && panel('shared', 'Shared resources', table([
    { title: 'Resource', cell: (pool) => [pool.resource, pool.scope && h('div', {}, h('small', {}, pool.scope))] },
    { title: 'In use', cell: usage },
    { title: 'Held by', cell: (pool) => partyList(pool.holders, pool.holder_count) },
    { title: 'Waiting', cell: (pool) => partyList(pool.waiters, pool.waiter_count) },
  ], shared, (pool) => `${pool.resource} ${pool.scope}`),
  total > shared.length && h('small', {}, `${number(shared.length)} of ${number(total)}`));
}
