/* An order in words, and how far it has got. */

import { h } from './dom.js';
import { clock, count, number, sentence } from './format.js';
import { hostLink, icon } from './parts.js';

/** @import {Action, Order, Target} from './types.js' */

/**
 * @param {Action} action
 * @param {Target} target
 */
export function describeOrder(action, { job, host, labels = {}, missed }) {
  const conditions = Object.entries(labels).map(([key, value]) => `${key}=${value}`).join(', ');
  const pattern = host?.replace(/\\(.)/g, '$1');
  const hosts = (pattern ?? (conditions ? 'hosts' : 'all hosts')) + (conditions && ` with ${conditions}`);
  const part = missed ? 'the missed tasks of ' : action === 'accept' ? 'the vanished nodes of ' : '';
  return `${sentence(action)} ${part}${job ?? 'every job'} on ${hosts}`;
}

/**
 * @param {Order['pending'][number]} host
 * @param {Order} order
 */
function whyPending({ state, control }, { expired, expires_at_ms: end }) {
  if (expired) return 'did not get the order in time';
  const when = end ? `if it connects by ${clock(end)}` : 'when it connects';
  if (state !== 'live') return `is ${state}; it will get the order ${when}`;
  return control ? 'has not answered yet' : 'takes no orders; use bistroctl on that host';
}

/** @param {Order} order */
export function acknowledgement(order) {
  const { hosts, acknowledged, awaited, pending } = order;
  const absent = hosts - acknowledged;
  const unnamed = absent - pending.length;
  return h('div.acknowledgement', {},
    h('p', {}, icon(!absent ? 'good' : awaited ? 'busy' : 'warning'),
      `${number(acknowledged)} of ${count(hosts, 'host')} acknowledged`),
    absent > 0 && h('details', {},
      h('summary', {}, awaited ? `Waiting for ${number(awaited)}` : `${number(absent)} out of reach`,
        awaited > 0 && absent > awaited && `; ${number(absent - awaited)} out of reach`),
      h('ul', {},
        pending.map((host) => h('li', { key: host.name }, hostLink(host.name), ` ${whyPending(host, order)}`)),
        unnamed > 0 && h('li', {}, `and ${number(unnamed)} more`))));
}
