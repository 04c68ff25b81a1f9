/* The orders that the aggregator is repeating, and who has acknowledged them. */

import { acknowledgement, describeOrder } from './acknowledgement.js';
import { CONTROL_IS_OFF, orderButton } from './control.js';
import { h } from './dom.js';
import { clock } from './format.js';
import { blank, heading, notices, pageOf, pager } from './parts.js';

/** @import {Fleet, Get, Order, View} from './types.js' */

/* The aggregator keeps no more. */
const MOST_ORDERS = 1000;

/** @param {Get} get */
export function getAllOrders(get) {
  return get('orders', { limit: MOST_ORDERS });
}

/** @param {Order} order */
export function isInForce(order) {
  return order.action === 'pause' && !order.expired;
}

/** @param {Order} order */
function particulars({ action, reason, time_ms: time, source, kill, expired, expires_at_ms: end }) {
  return [
    reason && `“${reason}”`,
    `${clock(time)}, from ${source}`,
    kill && 'kills running tasks',
    end && action === 'pause' && `${expired ? 'ended' : 'ends'} ${clock(end)}`,
  ].filter(Boolean).join(' · ');
}

/**
 * @param {Fleet} fleet
 * @param {Order[]} orders
 */
export function orderList(fleet, orders) {
  return notices(orders.map((order) => ({
    key: String(order.version),
    tone: isInForce(order) ? 'held' : 'quiet',
    title: describeOrder(order.action, order),
    detail: particulars(order),
    aside: h('div.order', {}, acknowledgement(order),
      isInForce(order) && orderButton(fleet, 'resume', order, 'Resume')),
  })));
}

/** @type {View} */
export async function ordersView(get, parameters) {
  const page = pageOf(parameters);
  const [fleet, { orders, total }] = await Promise.all([get('jobs'), get('orders', page)]);
  const hasControl = fleet.aggregator.control.length > 0;
  return {
    title: 'Orders',
    draw: () => [
      heading('Orders',
        'The newest first. A host that is away obeys when it returns, but a run or an accept lapses in 15 minutes.',
        [orderButton(fleet, 'pause', {}, 'Pause every job'),
          orderButton(fleet, 'resume', {}, 'Resume every job')]),
      h('section.panel', { id: 'orders' },
        !hasControl && blank(CONTROL_IS_OFF),
        orders.length ? orderList(fleet, orders) : hasControl && blank('There are no orders.'),
        pager(page.offset, total, 'order')),
    ],
  };
}
